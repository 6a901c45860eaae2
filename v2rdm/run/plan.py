"""What the size of a calculation decides: its memory, its phases and its default tolerance."""

import os
from dataclasses import replace

import numpy as np

from ..builder.dimensions import count_dimensions
from ..sdp.footprint import Dimensions
from ..sdp.problem import Problem
from ..sdp.settings import default_tolerance
from .options import Options

# Python, NumPy, SciPy and PySCF themselves.
_BASE = 130.0


def _overhead(norb: int) -> float:
    """MB outside the solver: integrals, index tables and RDMs, each with r⁴ elements."""
    return _BASE + 8e-6 * 5 * norb**4


def _solver_memory(norb: int, options: Options) -> float:
    """MB that are left for the solver."""
    return _limit(options) - _overhead(norb)


def _limit(options: Options) -> float:
    if options.max_memory is not None:
        return options.max_memory
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e6


def estimate_memory(orbsym: np.ndarray, nelec: tuple[int, int], options: Options) -> float:
    """The peak in MB. It includes the polish where that fits."""
    dimensions = count_dimensions(np.asarray(orbsym), nelec, options.conditions, options.spin_adapt)
    needed, available = dimensions.first_order(), _solver_memory(len(orbsym), options)
    if available > 0 and dimensions.polishes(replace(options, max_memory=available)):
        needed = max(needed, dimensions.polish())
    return _overhead(len(orbsym)) + needed


def check_memory(orbsym: np.ndarray, nelec: tuple[int, int], options: Options) -> None:
    needed = estimate_memory(orbsym, nelec, options)
    if needed > _limit(options):
        raise MemoryError(
            f"{options.conditions} with {len(orbsym)} orbitals needs about {needed:,.0f} MB, and max_memory "
            f"is {_limit(options):,.0f} MB. Raise max_memory, leave orbitals out with frozen, use an active "
            "space, or choose weaker conditions."
        )


def settled(options: Options, problem: Problem, norb: int, polished_tol: float | None) -> Options:
    """The options with the tolerance, and whether to polish, decided for this problem."""
    polishes = Dimensions.of(problem).polishes(replace(options, max_memory=_solver_memory(norb, options)))
    conv_tol = options.conv_tol or (polished_tol if polishes else None) or default_tolerance(polishes)
    return replace(options, conv_tol=conv_tol, polish=polishes)
