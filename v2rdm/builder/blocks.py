"""The blocks that are stored: their layout, the map y → M(y), and its description by cores."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..sdp.cone import Cone
from ..sdp.problem import Core, Placement
from .algebra.basis import pruned
from .expansion import BlockLabel, CoreKind, Expansion


class Blocks:
    def __init__(self, expansion: Expansion, sizes: dict[BlockLabel, int]) -> None:
        self._expansion, self.labels, self.cone = expansion, tuple(sizes), Cone(tuple(sizes.values()))
        self.families: Sequence[str] = tuple(dict.fromkeys(label.family for label in sizes))
        self._terms = {family: list(expansion.terms(family)) for family in self.families}

    def affine_map(self) -> tuple[sparse.csr_array, np.ndarray]:
        """A and c, with A y + c the packed blocks."""
        parts = [sparse.csr_array((0, self._expansion.variables.count + 1))]
        for family, terms in self._terms.items():
            pairs = zip(self.labels, self.cone.sizes, strict=True)
            sizes = {label.sector: size for label, size in pairs if label.family == family}
            maps = (self._expansion.term_map(term, sizes, packed=True) for term in terms)
            parts.append(pruned(sum(maps, next(maps))))
        constants = np.concatenate([part[:, [-1]].toarray().ravel() for part in parts])
        return sparse.csr_array(sparse.vstack([part[:, :-1] for part in parts])), constants

    def row_groups(self) -> np.ndarray:
        labels = np.arange(self.cone.order)
        for block, label in enumerate(self.labels):
            labels[self.cone.rows(block)] = self.cone.rows(block).start + self._expansion.row_groups(label)
        return labels

    def cores(self) -> list[Core]:
        expansion, index = self._expansion, {label: block for block, label in enumerate(self.labels)}
        placements: dict[tuple[CoreKind, int], list[Placement]] = defaultdict(list)
        for family, terms in self._terms.items():
            for term in (term for term in terms if term.kind[0].degree):
                for block_sector, core_sector, sides in expansion.copies(term):
                    block = index[BlockLabel(family, block_sector)]
                    matrices = [
                        side.stacked(expansion.basis(pattern).sizes[core_sector], self.cone.sizes[block])
                        for side, pattern in zip(sides, term.kind, strict=False)
                    ]
                    placements[term.kind, core_sector].append(Placement(block, term.sign, *matrices))
        cores = []
        for (kind, sector), copies in placements.items():
            stack, spans = expansion.core_stack(kind)
            shape = (expansion.basis(kind[0]).sizes[sector], expansion.basis(kind[1]).sizes[sector])
            cores.append(Core(shape, stack[spans[sector], :-1], tuple(copies)))
        return cores
