"""A group is one array of chains with a random stream of its own. Its size depends on the problem alone."""

import numpy as np

from .target import Target

# Microseconds of one call of the gradient: NumPy's overhead against the processor's cache and the warm-up.
_CALL = 400


def layout(target: Target, budget: int) -> tuple[int, int]:
    """The chains in a group, and in all. More steady the bound, but each must be warmed up."""
    # A long list of effects is read once for a whole group, which pays while the states stay in the cache.
    least = np.clip(4096 / target.dim**2, 2, 8)
    # A prior's gradient adds as much to the overhead of a call as to its arithmetic.
    group = int(2 ** np.floor(np.log2(np.clip(_CALL / target.plain_cost, least, 64))))
    chains = max(
        group, min(2 * group, 64) * (target.cost == target.plain_cost), 32 if target.cost < 40 else 16
    )
    chains = int(min(chains, max(16, 2 ** np.floor(np.log2(budget / 1024)))))
    return min(group, chains), chains


def stream(*key: int) -> np.random.Generator:
    """The random numbers of one part of a run; the first of `key` is the user's seed."""
    return np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=(3, *key[1:])))
