"""Which blocks are stored and which are operators, and which rank keeps each."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..sdp.backend.matrix_free.stack import operator_cost
from ..sdp.backend.projection import eigen_cost
from ..sdp.cone import Cone
from ..sdp.parallel.communicator import ALONE, Communicator
from ..sdp.solution import Iterate, Multiplier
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
        x = self.share_of_x(Multiplier(whole.x, whole.factors))
        return replace(whole, x=x.x, s=self._stored_share(whole.s), factors=x.factors)

    def share_of_x(self, whole: Multiplier) -> Multiplier:
        length = Cone(tuple(self._all_stored.values())).length
        if len(whole.x) != length or len(whole.factors) != len(self.implicit):
            raise ValueError("the saved point has other blocks than this problem")
        factors = dict(zip(self.implicit, whole.factors, strict=True))
        return Multiplier(self._stored_share(whole.x), tuple(factors[label] for label in self.operators))

    def _stored_share(self, whole: np.ndarray) -> np.ndarray:
        return _joined(_by_block(whole, self._all_stored), self.stored)

    def whole(self, share: Iterate) -> Iterate:
        """The inverse of `share`, on rank 0. The other ranks get their argument back."""
        x = self.whole_x(Multiplier(share.x, share.factors))
        return replace(share, x=x.x, s=self._stored_whole(share.s), factors=x.factors)

    def whole_x(self, share: Multiplier) -> Multiplier:
        found = self._collected(dict(zip(self.operators, share.factors, strict=True)))
        factors = share.factors if found is None else tuple(found[label] for label in self.implicit)
        return Multiplier(self._stored_whole(share.x), factors)

    def _stored_whole(self, share: np.ndarray) -> np.ndarray:
        found = self._collected(_by_block(share, self.stored))
        return share if found is None else _joined(found, self._all_stored)

    def _collected(self, held: dict[BlockLabel, np.ndarray]) -> dict[BlockLabel, np.ndarray] | None:
        """The blocks of all ranks, on rank 0 alone."""
        shares = self.comm.collect_on_first(held)
        return {label: part for share in shares for label, part in share.items()} if shares else None


def _by_block(packed: np.ndarray, sizes: dict[BlockLabel, int]) -> dict[BlockLabel, np.ndarray]:
    cone = Cone(tuple(sizes.values()))
    return {label: packed[cone.span(block)] for block, label in enumerate(sizes)}


def _joined(parts: dict[BlockLabel, np.ndarray], labels: Collection[BlockLabel]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(parts[label] for label in labels)])
