"""The blocks that are stored: their layout, the map y → M(y), and its description by cores."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..sdp.cone import Cone
from ..sdp.terms import StoredTerms, Term
from .algebra.basis import pruned
from .expansion import BlockLabel, CoreKind, Expansion, WickTerm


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

    def cores(self) -> StoredTerms:
        sizes = dict(zip(self.labels, self.cone.sizes, strict=True))
        blocks: dict[BlockLabel, list[tuple[int, Term]]] = {label: [] for label in sizes}
        starts: dict[CoreKind, dict[int, int]] = {}
        stacks = [sparse.csr_array((0, self._expansion.variables.count))]
        for family, terms in self._terms.items():
            for term in (term for term in terms if term.kind[0].degree):
                if term.kind not in starts:
                    stack, spans = self._expansion.core_stack(term.kind)
                    offset = sum(earlier.shape[0] for earlier in stacks)
                    starts[term.kind] = {sector: offset + span.start for sector, span in spans.items()}
                    stacks.append(stack[:, :-1])
                for label, placed in block_terms(self._expansion, family, term, starts[term.kind], sizes):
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
