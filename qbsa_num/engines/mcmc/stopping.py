"""When a run ends: its bound is within the tolerance and its diagnostics pass, or the budget is spent.

Each round is as long as the bound so far says that the whole run must be. A bound that meets the tolerance
ends the run only if that of the round before, scaled to the present length, nearly does: a lucky dip does
not. A run that will be long, or that diverges, is first tuned again.
"""

from contextlib import suppress

import numpy as np

from ..hmc.warm_up import OutOfBudget
from .run import MAX_R_HAT, Finished, Mean, Run

# The first round, and the most that a round multiplies the draws by: checks against overshooting.
_FIRST_TURNS, _GROWTH = 32, 4
# Chains take long to stray into a light lobe, and nothing shows one before they do. So a posterior that may
# have one gets a first round of so many turns, or microseconds.
_LOBE_TURNS, _LOBE_TIME = 256, 5e5
# The most growth when only the diagnostics fail. R-hat of a short run is too noisy to plan further ahead.
_UNMIXED_GROWTH = 2
# A round aims this far below the tolerance, and the round before may miss it by the inverse of this squared.
_AIM = 0.93
# Above this share of diverging trajectories the step is shortened: its cost against an unvisited neck.
_FEW_DIVERGENCES = 0.002
# A second tuning and the draws that it discards must be this many times shorter than the run.
_MAX_TUNINGS, _REPAYS = 3, 12
# A run of more microseconds is spread over more chains, for more workers.
_LONG_RUN = 1e7
# A run that would need more than this many times its default budget ends after this share of it. Waiting
# longer gives a result that is still not converged, but has a smaller error.
_HOPELESS, _TRIAL = 2, 1 / 32


def _growth(mean: Mean, factor: float, tol: float) -> float:
    """By how much the draws must grow. The scatter falls as their root, and the allowance as their number."""
    whole, allowance = (np.minimum(each * factor / tol, 1e9) ** 2 for each in (mean.error, mean.allowance))
    scatter = np.maximum(whole - allowance, 0)
    return float(np.max(scatter + np.sqrt(scatter**2 + 4 * allowance)) / 2)


def _retuned(run: Run, needed: float) -> bool:
    """Tune again if that is called for and the budget has room, given the turns that seem `needed`."""
    least, room = max(run.turns, run.tuned.retuning_turns), run.room
    diverging = run.divergences > _FEW_DIVERGENCES
    long = not run.tunings and (min(needed, room) > _REPAYS * least or run.turns > _REPAYS * _FIRST_TURNS)
    if room > 4 * least and run.tunings < _MAX_TUNINGS and (diverging or long):
        work = run.work(min(needed, room))
        with suppress(OutOfBudget):
            run.retune(long=work > _LONG_RUN and room > 32 * _FIRST_TURNS, cautious=diverging)
            return True
    return False


def _first_turns(run: Run) -> int:
    if run.kernel.target.unimodal:
        return _FIRST_TURNS
    return int(np.clip(_LOBE_TIME / run.work(1), _FIRST_TURNS, _LOBE_TURNS))


def finish(run: Run) -> Finished:
    """Advance `run` to its goal, or as far as the budget allows."""
    tol, budget = run.goal.tol, run.budget
    wanted, earlier = _first_turns(run), np.inf
    while True:
        run.advance(max(1, run.affordable(wanted - run.turns)))
        mean = run.mean()
        worst = float(mean.error.max())
        budget.report(worst)
        if not run.affordable(2) or not np.isfinite(worst):
            return run.finished(mean, run.mixing())
        dip = max(1, min(earlier / np.sqrt(run.turns) / (worst + 1e-300), 1.5) * _AIM**2)
        needed = run.turns * _growth(mean, (dip if earlier < np.inf else 1) / _AIM, tol)
        most = _GROWTH
        if worst * dip <= tol:
            mixing = run.mixing()
            if not mixing.doubts and run.drop_transient(mixing):
                mean = run.mean()
                worst = float(mean.error.max())
            if worst <= tol and not mixing.doubts and not mean.doubts:
                return run.finished(mean, mixing)
            # R-hat² − 1 falls as the turns grow.
            most = _UNMIXED_GROWTH
            unmixed = 1.1 * (mixing.r_hat**2 - 1) / (MAX_R_HAT**2 - 1)
            needed = run.turns * max(unmixed, 1.3, _growth(mean, 1 / _AIM, tol), 2 * bool(mean.doubts))
        tried = run.tunings and budget.spent > _TRIAL * budget.limit and run.turns > 4 * _FIRST_TURNS
        if tried and not run.goal.patient and needed > _HOPELESS * run.room:
            return run.finished(mean, run.mixing(), needed)
        if _retuned(run, needed):
            wanted, earlier = 2 * _FIRST_TURNS, np.inf
        elif run.affordable(2):
            wanted = int(np.clip(needed, 1.1 * run.turns + 1, most * run.turns))
            earlier = worst * np.sqrt(run.turns)
        else:
            return run.finished(mean, run.mixing())
