"""Which blocks are stored and which are operators, and which rank keeps each."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..sdp.cone import Cone
from ..sdp.linalg.projection import eigen_cost
from ..sdp.matrix_free.stack import operator_cost
from ..sdp.parallel.communicator import ALONE, Communicator
from ..sdp.solution import Iterate
from .algebra.conditions import can_be_operator
from .expansion import BlockLabel

_ALL_RANKS = -1
# An operator block is split once it is more than this share of one rank's work.
_LARGEST_SHARE = 0.7


def _owners(
    sizes: dict[BlockLabel, int], implicit: Collection[BlockLabel], processes: int
) -> dict[BlockLabel, int]:
    """Dearest first, each block goes to the rank with the least work."""
    costs = {
        label: (operator_cost if label in implicit else eigen_cost)(size) for label, size in sizes.items()
    }
    limit = _LARGEST_SHARE * sum(costs.values()) / processes
    loads = [0.0] * processes
    dealt = {}
    for label in sorted(costs, key=costs.__getitem__, reverse=True):
        if processes > 1 and label in implicit and costs[label] > limit and sizes[label] >= processes:
            dealt[label] = _ALL_RANKS
        else:
            dealt[label] = loads.index(min(loads))
            loads[dealt[label]] += costs[label]
    return {label: dealt[label] for label in sizes}


class Division:
    """`stored` and `operators` hold the sizes of this rank's blocks."""

    def __init__(self, sizes: dict[BlockLabel, int], low_rank: bool, comm: Communicator) -> None:
        self.comm = comm
        self.implicit = [label for label in sizes if low_rank and can_be_operator(label.family)]
        self._all_stored = {label: size for label, size in sizes.items() if label not in self.implicit}
        self._owners = _owners(sizes, self.implicit, comm.size)
        held = [label for label, owner in self._owners.items() if owner in (comm.rank, _ALL_RANKS)]
        self.stored = {label: sizes[label] for label in held if label not in self.implicit}
        self.operators = {label: sizes[label] for label in held if label in self.implicit}

    def sharing(self, label: BlockLabel) -> Communicator:
        return self.comm if self._owners[label] == _ALL_RANKS else ALONE

    def share(self, whole: Iterate) -> Iterate:
        """This rank's blocks of a point."""
        length = Cone(tuple(self._all_stored.values())).length
        if len(whole.x) != length or len(whole.factors) != len(self.implicit):
            raise ValueError("the saved point has other blocks than this problem")
        x, s = (_joined(_by_block(part, self._all_stored), self.stored) for part in (whole.x, whole.s))
        factors = dict(zip(self.implicit, whole.factors, strict=True))
        return replace(whole, x=x, s=s, factors=tuple(factors[label] for label in self.operators))

    def whole(self, share: Iterate) -> Iterate:
        """The inverse of `share`, on rank 0. The other ranks get their argument back."""
        held = [_by_block(part, self.stored) for part in (share.x, share.s)]
        held.append(dict(zip(self.operators, share.factors, strict=True)))
        shares = self.comm.collect_on_first(held)
        if not shares:
            return share
        x, s, factors = (
            {label: part for parts in kind for label, part in parts.items()}
            for kind in zip(*shares, strict=True)
        )
        return replace(
            share,
            x=_joined(x, self._all_stored),
            s=_joined(s, self._all_stored),
            factors=tuple(factors[label] for label in self.implicit),
        )


def _by_block(packed: np.ndarray, sizes: dict[BlockLabel, int]) -> dict[BlockLabel, np.ndarray]:
    cone = Cone(tuple(sizes.values()))
    return {label: packed[cone.span(block)] for block, label in enumerate(sizes)}


def _joined(parts: dict[BlockLabel, np.ndarray], labels: Collection[BlockLabel]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(parts[label] for label in labels)])
