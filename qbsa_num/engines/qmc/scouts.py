"""Weighted states from wide proposals in every chart, to measure what the frozen proposal misses.

Each curved chart is singular somewhere in the body. Where the tail of a broad posterior reaches past that
place, a thousandth of the mass can have weights so large that no replicate ever draws it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...coordinates import Array, to_matrix
from ..sampling.replicates import Scouts, Stream
from ..sampling.target import Batch
from . import blend
from .proposal import Proposal

# At four levels scouts move the bounds by a few percent, and the bounds hold without them.
MAX_DIM = 3
_WIDEN = 1.5


def send(candidates: Sequence[Proposal], seed: np.random.SeedSequence, n: int) -> Batch:
    """`n` points from each candidate, widened. Their weights add up to the mass."""
    parts = tuple(replace(part, root=_WIDEN * part.root) for part in candidates)
    x, log_weights, _ = blend.pooled(parts, Stream(parts[0].size, seed).take(n), False)
    finite = np.isfinite(log_weights)
    return Batch(x[:, finite], log_weights[finite] - np.log(n))


def against(
    groups: Sequence[Sequence[Proposal]], batches: Sequence[Batch], function: Callable[[Array], Array] | None
) -> Scouts | None:
    """Each hill's scouts, as its group of proposals would weigh them."""
    found = [(parts, batch) for parts, batch in zip(groups, batches, strict=True) if len(batch.log_weights)]
    if not found:
        return None
    states = to_matrix(np.hstack([batch.x for _, batch in found]))
    return Scouts(
        np.concatenate([batch.log_weights for _, batch in found]),
        np.concatenate([blend.log_weights_at(parts, batch.x) for parts, batch in found]),
        states if function is None else function(states),
    )
