"""The blocks that are stored: their layout, the map y → M(y), and its description by cores."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..sdp.backend.tiles import Matrix, TiledMatrix
from ..sdp.cone import Cone
from ..sdp.terms import StoredTerms, Term
from .algebra.conditions import is_three_body
from .expansion import BlockLabel, CoreKind, Expansion, WickTerm
from .three_body.tiling import tiles


class Blocks:
    def __init__(self, expansion: Expansion, sizes: dict[BlockLabel, int], three_body: Sequence[str]) -> None:
        """`three_body` names such families of all ranks. Their blocks come last."""
        self.expansion = expansion
        self.labels = tuple(sizes)
        self.cone = Cone(tuple(sizes.values()))
        self._sizes = sizes
        self._three_body = three_body

    def affine_map(self) -> tuple[Matrix, np.ndarray]:
        """A and c, with A y + c the packed blocks."""
        two_body = {label: size for label, size in self._sizes.items() if not is_three_body(label.family)}
        upper, c = self.expansion.affine_map(two_body)
        if not self._three_body:
            return upper, c
        c = np.pad(c, (0, self.cone.length - len(c)))
        lower = list(tiles(self.expansion, self._three_body, self.labels, self.cone, c))
        return TiledMatrix(upper, lower, len(c)), c

    def row_groups(self) -> np.ndarray:
        labels = np.arange(self.cone.order)
        for block, label in enumerate(self.labels):
            labels[self.cone.rows(block)] = self.cone.rows(block).start + self.expansion.row_groups(label)
        return labels

    def cores(self) -> StoredTerms:
        sizes = self._sizes
        blocks: dict[BlockLabel, list[tuple[int, Term]]] = {label: [] for label in sizes}
        starts: dict[CoreKind, dict[int, int]] = {}
        stacks = [sparse.csr_array((0, self.expansion.variables.count))]
        for family in dict.fromkeys(label.family for label in sizes):
            for term in (term for term in self.expansion.terms(family) if term.kind[0].degree):
                if term.kind not in starts:
                    stack, spans = self.expansion.core_stack(term.kind)
                    offset = sum(earlier.shape[0] for earlier in stacks)
                    starts[term.kind] = {sector: offset + span.start for sector, span in spans.items()}
                    stacks.append(stack[:, :-1])
                for label, placed in block_terms(self.expansion, family, term, starts[term.kind], sizes):
                    blocks[label].append((term.sign, placed))
        return StoredTerms(sparse.csr_array(sparse.vstack(stacks, "csr")), list(blocks.values()))


def block_terms(
    expansion: Expansion, family: str, term: WickTerm, starts: dict[int, int], sizes: dict[BlockLabel, int]
) -> Iterator[tuple[BlockLabel, Term]]:
    """A Wick term, without its sign, in the blocks of `sizes`. Each sector's core begins at its `starts`."""
    for block_sector, core_sector, sides in expansion.copies(term):
        if (label := BlockLabel(family, block_sector)) in sizes:
            height, width = (expansion.basis(pattern).sizes[core_sector] for pattern in term.kind)
            pairs = zip(sides, (height, width), strict=False)
            matrices = [side.stacked(rows, sizes[label]) for side, rows in pairs]
            yield label, Term(starts[core_sector], (height, width), *matrices)
