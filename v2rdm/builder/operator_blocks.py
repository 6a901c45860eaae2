"""The blocks of cubic operators, as operators that the solver applies without forming them.

A term with n spectators is a term with one, whose core holds the other n − 1 and counts 1/n. A cubic
pattern therefore needs one core for its creators and one for its annihilators.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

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


def operator_blocks(expansion: Expansion, division: Division, centre: np.ndarray) -> OperatorBlocks:
    sizes = division.operators
    terms: dict[BlockLabel, list[Term]] = {label: [] for label in sizes}
    stacks = [sparse.csr_array((0, expansion.variables.count + 1))]
    offset = 0
    # Ranks exchange positions in the cores, so each holds those of every family.
    for family in dict.fromkeys(label.family for label in division.implicit):
        for term, stack, starts in _terms(expansion, FAMILIES[family].patterns):
            shifted = {sector: offset + start for sector, start in starts.items()}
            for label, placed in block_terms(expansion, family, term, shifted, sizes):
                terms[label].append(placed)
            stacks.append(stack)
            offset += stack.shape[0]
    constant = np.concatenate([stack[:, [-1]].toarray().ravel() for stack in stacks])
    entries = sparse.csr_array(sparse.vstack([stack[:, :-1] for stack in stacks]))
    at_centre = entries @ centre + constant
    at_centre[np.abs(at_centre) < 1e-13] = 0.0
    blocks = []
    for label, placed_terms in terms.items():
        groups = expansion.row_groups(label)
        null = null_vectors(OperatorBlock(placed_terms, groups).sparse_matrix(at_centre))
        blocks.append(OperatorBlock(placed_terms, groups, null, division.sharing(label)))
    return OperatorBlocks(entries, constant, blocks, expansion.variables.parities())


def _terms(expansion: Expansion, patterns: tuple[Pattern, ...]) -> Iterator[_TermWithCores]:
    for row, column in combinations_with_replacement(patterns, 2):
        all_terms = contractions(row, column, anticommutes=True)
        for contraction in all_terms:
            if row.degree < 3 or column.degree < 3:
                term = expansion.term(patterns, row, column, contraction)
                stack, spans = expansion.core_stack(term.kind)
                yield term, term.sign * stack, {sector: span.start for sector, span in spans.items()}
            elif contraction.spectators.degree == 1:
                remainder = contraction.remainder(row)
                side = merge_parallel_copies(expansion.side(patterns, row, contraction, remainder))
                term = WickTerm((remainder, remainder), 1, side, None)
                yield term, *_merged_cores(expansion, remainder, contraction, all_terms)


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
