"""What the size of a calculation decides: its memory, its phases and its default tolerance."""

import math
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
# The share of the tolerance that the integrals which symmetry drops may take.
SYMMETRY_SHARE = 0.5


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


def _polishes(dimensions: Dimensions, norb: int, options: Options) -> bool:
    available = _solver_memory(norb, options)
    return available > 0 and dimensions.polishes(replace(options, max_memory=available))


def tolerance(dimensions: Dimensions, norb: int, options: Options, polished_tol: float | None) -> float:
    """`conv_tol`, or the default for a job of this size."""
    polishes = _polishes(dimensions, norb, options)
    return options.conv_tol or (polished_tol if polishes else None) or default_tolerance(polishes)


def expected_tolerance(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, polished_tol: float | None
) -> float:
    """The tolerance of a job with these labels, before it is built."""
    dimensions = count_dimensions(orbsym, nelec, options.conditions, options.spin_adapt)
    return tolerance(dimensions, len(orbsym), options, polished_tol)


def settled(
    options: Options, problem: Problem, norb: int, nelec: tuple[int, int], polished_tol: float | None
) -> Options:
    """The options with the tolerance, and whether to polish, decided for this problem."""
    dimensions = Dimensions.of(problem)
    conv_tol = tolerance(dimensions, norb, options, polished_tol)
    needed = problem.uncertainty[0] / SYMMETRY_SHARE
    if needed > conv_tol:
        # An approximate symmetry made the job smaller, which must not tighten its default out of reach.
        unlabelled = expected_tolerance(np.zeros(norb, dtype=int), nelec, options, polished_tol)
        conv_tol = max(conv_tol, min(10.0 ** math.ceil(math.log10(needed)), unlabelled))
    return replace(options, conv_tol=conv_tol, polish=_polishes(dimensions, norb, options))
