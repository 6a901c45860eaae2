"""The blocks of cubic operators, as operators that the solver applies without forming them.

A term with n spectators is a term with one, whose core holds the other n − 1 and counts 1/n. A cubic
pattern therefore needs one core for its creators and one for its annihilators.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..sdp.backend.matrix_free.operators import OperatorBlocks
from ..sdp.backend.matrix_free.products import OperatorBlock
from ..sdp.terms import Term
from .algebra.basis import pruned
from .algebra.conditions import FAMILIES
from .algebra.operators import Contraction, Pattern, contractions
from .blocks import block_terms
from .division import Division
from .expansion import BlockLabel, Expansion, WickTerm
from .null_spaces import null_vectors
from .terms import merge_parallel_copies

# A term, its flattened cores as coefficients of (y, 1), and where each sector's core starts.
_TermWithCores = tuple[WickTerm, sparse.csr_array, dict[int, int]]


class _Source(NamedTuple):
    """One contraction between two patterns of a family."""

    family: str
    row: Pattern
    column: Pattern
    contraction: Contraction

    @property
    def is_cubic(self) -> bool:
        return self.row.degree == self.column.degree == 3


def operator_blocks(expansion: Expansion, division: Division, centre: np.ndarray) -> OperatorBlocks:
    sizes = division.operators
    # Ranks exchange positions in the cores, so each holds those of every family.
    families = dict.fromkeys(label.family for label in division.implicit)
    sources = [source for family in families for source in _sources(family)]
    found = expansion.each(partial(_term, expansion), sources)
    terms: dict[BlockLabel, list[Term]] = {label: [] for label in sizes}
    offset = 0
    for source, (term, stack, starts) in zip(sources, found, strict=True):
        shifted = {sector: offset + start for sector, start in starts.items()}
        for label, placed in block_terms(expansion, source.family, term, shifted, sizes):
            terms[label].append(placed)
        offset += stack.shape[0]
    entries, constant = expansion.linear_and_constant([stack for _, stack, _ in found])
    del found
    at_centre = entries @ centre + constant
    at_centre[np.abs(at_centre) < 1e-13] = 0.0

    def block(label: BlockLabel) -> OperatorBlock:
        groups = expansion.row_groups(label)
        null = null_vectors(OperatorBlock(terms[label], groups).sparse_matrix(at_centre))
        return OperatorBlock(terms[label], groups, null, division.sharing(label))

    return OperatorBlocks(
        entries, constant, expansion.each(block, list(terms)), expansion.variables.parities()
    )


def _sources(family: str) -> Iterator[_Source]:
    for row, column in combinations_with_replacement(FAMILIES[family].patterns, 2):
        for contraction in contractions(row, column, anticommutes=True):
            source = _Source(family, row, column, contraction)
            if not source.is_cubic or contraction.spectators.degree == 1:
                yield source


def _term(expansion: Expansion, source: _Source) -> _TermWithCores:
    family, row, column, contraction = source
    patterns = FAMILIES[family].patterns
    if not source.is_cubic:
        term = expansion.term(patterns, row, column, contraction)
        stack, spans = expansion.core_stack(term.kind)
        return term, term.sign * stack, {sector: span.start for sector, span in spans.items()}
    remainder = contraction.remainder(row)
    side = merge_parallel_copies(expansion.side(patterns, row, contraction, remainder))
    term = WickTerm((remainder, remainder), 1, side, None)
    all_terms = contractions(row, column, anticommutes=True)
    return term, *_merged_cores(expansion, remainder, contraction, all_terms)


def _merged_cores(
    expansion: Expansion, remainder: Pattern, single: Contraction, all_terms: list[Contraction]
) -> tuple[sparse.csr_array, dict[int, int]]:
    """The sum of all terms whose spectators include the one of `single`."""
    sizes = expansion.basis(remainder).sizes
    starts = np.cumsum([0, *(size**2 for size in sizes.values())]).tolist()
    total = sparse.csr_array((starts[-1], expansion.variables.count + 1))
    for contraction in all_terms:
        others = single.remainder(contraction.spectators)
        if min(others) >= 0:
            term = expansion.term((remainder,), remainder, remainder, Contraction(others, contraction.sign))
            total = total + expansion.term_map(term, sizes, packed=False) / contraction.spectators.degree
    return pruned(total), dict(zip(sizes, starts, strict=False))
