"""The size of the SDP, counted from the irreps without building anything."""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import product

import numpy as np

from ..sdp.footprint import Dimensions
from .algebra.conditions import (
    ALWAYS_IMPOSED,
    FAMILIES,
    can_be_operator,
    is_cubic,
    is_three_body,
    parse_conditions,
)
from .algebra.operators import Pattern

Sectors = Counter[tuple[int, int]]  # operators by irrep and 2 S_z


def _choices(orbsym: np.ndarray, count: int, sign: int) -> Sectors:
    """Ways to pick `count` different spin-orbitals."""
    picked: list[Sectors] = [Counter({(0, 0): 1}), *(Counter() for _ in range(count))]
    for label, spin in product(orbsym.tolist(), (sign, -sign)):
        for size in range(count, 0, -1):
            for (irrep, total), ways in picked[size - 1].items():
                picked[size][irrep ^ label, total + spin] += ways
    return picked[count]


def _block_sizes(orbsym: np.ndarray, patterns: Iterable[Pattern], spin_adapted: bool) -> Sectors:
    sizes: Sectors = Counter()
    for pattern in patterns:
        sides = _choices(orbsym, pattern.creators, 1), _choices(orbsym, pattern.annihilators, -1)
        for (left, left_ways), (right, right_ways) in product(*(side.items() for side in sides)):
            sizes[left[0] ^ right[0], left[1] + right[1]] += left_ways * right_ways
    if spin_adapted:  # a multiplet of spin S has one member at S_z = S and none above
        return +Counter({(irrep, m): n - sizes[irrep, m + 2] for (irrep, m), n in sizes.items() if m >= 0})
    return sizes


def count_dimensions(
    orbsym: np.ndarray,
    nelec: tuple[int, int],
    conditions: str | Iterable[str],
    spin_adapt: bool = True,
    low_rank: bool = False,
) -> Dimensions:
    """Block sizes are exact. The variables include those that the equalities will fix."""
    spin_adapted = spin_adapt and nelec[0] == nelec[1]
    norb = len(orbsym)
    families = (*ALWAYS_IMPOSED, *parse_conditions(conditions))

    @cache
    def block_sizes(family: str) -> list[int]:
        return list(_block_sizes(orbsym, FAMILIES[family].patterns, spin_adapted).values())

    def entries(family: str) -> int:
        return sum(n * (n + 1) // 2 for n in block_sizes(family))

    stored = [family for family in families if not (low_rank and can_be_operator(family))]
    operators = [n for family in families if family not in stored for n in block_sizes(family)]
    untiled = [family for family in stored if not is_three_body(family)]
    variables = entries("gamma") + entries("P")
    # Only entries whose rows share an orbital are non-zero in a T block.
    nonzeros = sum(
        entries(name) * (min(4.2 / norb, 1.0) if can_be_operator(name) else 1.0) for name in untiled
    )
    nonzeros *= 1.8 if spin_adapted else 1.0
    # The normal equations couple all Γ that a pair of like orbitals can be added to, and Γ's diagonal.
    per_orbital, per_quartet = (3, 6) if spin_adapted else (6, 12)
    orbital_pairs = entries("gamma") / (1 if spin_adapted else 2)
    coupled = orbital_pairs * (per_orbital * norb) ** 2 + (per_orbital * norb**2 / 2) ** 2
    coupled += per_quartet * variables
    private = entries("D3") if untiled != stored else 0
    if private:
        coupled *= 7 if spin_adapted else 14  # the 3-RDM's equalities join these systems
        if min(*nelec, norb - max(nelec)) <= 2:
            # Whole blocks vanish, and each of their entries is an equality.
            paired = (0.8 if spin_adapted else 2.6) * norb
            coupled += variables * 5 * paired * norb + orbital_pairs * (3.2 * paired * norb) ** 2
            coupled += (1.2 * paired * norb**2) ** 2
        variables += private
    blocks = [n for family in stored for n in block_sizes(family)]
    grouped = sum(entries(family) for family in untiled if is_cubic(family))
    filling = min(sum(nelec), 2 * norb - sum(nelec)) / (2 * norb)
    return Dimensions(variables, blocks, 0, nonzeros, coupled, operators, grouped, filling, private)
