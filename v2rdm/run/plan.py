"""What the size of a calculation decides: its path, its memory and its default tolerance."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from ..builder import parse_conditions
from ..builder.algebra.conditions import keeps_three_rdm
from ..builder.dimensions import count_dimensions
from ..sdp.footprint import Dimensions
from ..sdp.linalg.projection import eigen_cost
from ..sdp.matrix_free.stack import operator_cost
from ..sdp.plan import can_polish, default_tolerance
from ..sdp.problem import Problem
from .options import Options
from .orbital_step import OrbitalStep

# Python, NumPy, SciPy and PySCF themselves.
_BASE = 130.0
# The share of the tolerance that the integrals which symmetry drops may take.
SYMMETRY_SHARE = 0.5
# The default of a job whose blocks are too large to store.
_LARGE_TOLERANCE = 1e-3
# Operator blocks are chosen if a step is this much cheaper, but not against the polish at tight tolerances.
_LOW_RANK_GAIN, _TIGHT = 8.0, 5e-5
# The share of the solver's memory that each rank needs whatever their number.
_UNDIVIDED = 0.25
# CASSCF stops at this change of the energy by default, and its solves stay between the other two.
_CASSCF_TOLERANCE, _TIGHTEST, _LOOSEST = 1e-7, 1e-8, 1e-5
# Up to these variables the polish ends a CASSCF. Beyond, the error follows the orbital gradient's threshold.
_QUICK_POLISH, _ERROR_PER_GRADIENT = 2000, 0.01
_PER_NONZERO = 40e-6  # MB, while an SDPA file is written
# With one of these, S² = 0 implies all the spin symmetry of a singlet's RDMs.
_IMPLY_SPIN_SYMMETRY = {"G", "T2", "T2'"}


@dataclass(frozen=True)
class Plan:
    low_rank: bool
    shared: bool  # whether all ranks take part. The polish runs on one.
    polishes: bool  # judged by all variables, though the equalities will fix some
    conv_tol: float
    least_memory: float  # MB for one rank
    peak_memory: float  # with the polish or the factorisations, where they fit


def _overhead(norb: int) -> float:
    """MB outside the solver: integrals, index tables and RDMs, each with r⁴ elements."""
    return _BASE + 8e-6 * 5 * norb**4


def solver_memory(norb: int, options: Options) -> float:
    """MB that are left for the solver."""
    return _limit(options) - _overhead(norb)


def _limit(options: Options) -> float:
    if options.max_memory is not None:
        return options.max_memory
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e6


def _polishes(dimensions: Dimensions, norb: int, options: Options) -> bool:
    available = solver_memory(norb, options)
    return available > 0 and can_polish(dimensions, replace(options, max_memory=available))


def _tolerance(
    dimensions: Dimensions, polishes: bool, options: Options, step: OrbitalStep | None, storable: bool = True
) -> float:
    # A solve need not be tight while the orbitals still gain far more than its error.
    loose = min(step.expected_gain / 100, _LOOSEST) if step else 0.0
    if options.conv_tol is not None:
        return max(options.conv_tol, loose) if step and step.is_micro_iteration else options.conv_tol
    if step and step.gradient_tol and not (polishes and dimensions.variables <= _QUICK_POLISH):
        # Nuclear gradients need exact RDMs. The low-rank path has them at a looser proof, which is dear.
        share = _ERROR_PER_GRADIENT * (10 if dimensions.operators else 1) * (1 if storable else 10)
        return float(f"{np.clip(share * step.gradient_tol, _TIGHTEST, _LARGE_TOLERANCE / 10):.2g}")
    if step and polishes:
        # The expected gain falls below CASSCF's default only if the user has tightened mc.conv_tol.
        wanted = min(step.expected_gain or step.tol or math.inf, _CASSCF_TOLERANCE)
        return max(wanted, _TIGHTEST, loose)
    return default_tolerance(polishes) if storable else _LARGE_TOLERANCE


def is_too_loose(conv_tol: float, step: OrbitalStep) -> bool:
    """Whether CASSCF compares energies more finely than this."""
    return conv_tol > max(step.expected_gain, _CASSCF_TOLERANCE)


def with_spin_symmetry(options: Options, nelec: tuple[int, int]) -> Options:
    """A singlet is spin-adapted in any case where the SDP would otherwise have a lower optimum."""
    implied = _IMPLY_SPIN_SYMMETRY.intersection(parse_conditions(options.conditions))
    return options if implied or nelec[0] != nelec[1] else replace(options, spin_adapt=True)


def make_plan(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None = None
) -> Plan:
    """From the labels alone, before anything is allocated."""
    options = with_spin_symmetry(options, nelec)
    norb, ranks = len(orbsym), 1 if options.comm is None else options.comm.Get_size()
    stored, implicit = (
        count_dimensions(np.asarray(orbsym), nelec, options.conditions, options.spin_adapt, low_rank)
        for low_rank in (False, True)
    )
    available, polishes = solver_memory(norb, options), _polishes(stored, norb, options)
    storable = stored.first_order() <= available
    gain = sum(map(eigen_cost, implicit.operators)) / (sum(map(operator_cost, implicit.operators)) or 1.0)
    is_tight = polishes and _tolerance(stored, polishes, options, step) < _TIGHT
    # Between orbital steps only the first-order solver goes on from where it was.
    is_coupled = step and step.gradient_tol and (options.conv_tol or math.inf) > _CASSCF_TOLERANCE
    faster = gain > _LOW_RANK_GAIN and (is_coupled or not is_tight)
    wanted = (faster or not storable) if options.low_rank is None else options.low_rank
    low_rank = bool(wanted and implicit.operators)
    polishes = polishes and not low_rank
    chosen, shared = implicit if low_rank else stored, ranks > 1 and not polishes
    conv_tol = _tolerance(chosen, polishes, options, step, storable or not low_rank)
    least = chosen.low_rank() if low_rank else chosen.first_order()
    least *= _UNDIVIDED + (1 - _UNDIVIDED) / (ranks if shared else 1)
    peak = max(least, chosen.polish()) if polishes else least
    if peak + chosen.factorisation() / ranks <= available:
        peak += chosen.factorisation() / ranks / 2  # the rest is memory that rescaling has freed
    return Plan(low_rank, shared, polishes, conv_tol, _overhead(norb) + least, _overhead(norb) + peak)


def fits(plan: Plan, options: Options) -> bool:
    return plan.least_memory <= _limit(options)


def can_write_out(orbsym: np.ndarray, nelec: tuple[int, int], options: Options) -> bool:
    """Whether the SDP fits as one sparse matrix without equalities, as an SDPA file needs it."""
    nonzeros = count_dimensions(orbsym, nelec, options.conditions, options.spin_adapt).written_out
    return make_plan(orbsym, nelec, options).least_memory + _PER_NONZERO * nonzeros <= _limit(options)


def symmetry_allowance(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None
) -> float:
    """The hartrees that dropped integrals may cost a job that would otherwise have these labels."""
    return SYMMETRY_SHARE * make_plan(orbsym, nelec, options, step).conv_tol


def may_drop_symmetry(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None
) -> bool:
    """Whether the run takes first-order steps to the end, and would do the same without the labels.

    Three-body blocks are decomposed whole, so their steps would grow dearer than sites can repay.
    """
    if keeps_three_rdm(options.conditions):
        return False
    kept, dropped = (make_plan(labels, nelec, options, step) for labels in (orbsym, 0 * orbsym))
    same = (dropped.low_rank, dropped.conv_tol) == (kept.low_rank, kept.conv_tol)
    return same and not kept.polishes and fits(dropped, options)


def on_saved_path(orbsym: np.ndarray, nelec: tuple[int, int], options: Options, low_rank: bool) -> Options:
    """The options that keep a checkpoint's path, unless a tight tolerance calls for the polish."""
    is_tight = options.conv_tol is not None and options.conv_tol < _TIGHT
    leaves = low_rank and is_tight and make_plan(orbsym, nelec, options).polishes
    return replace(options, low_rank=low_rank and not leaves)


def check_memory(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None = None
) -> Plan:
    """The plan, if it fits."""
    plan = make_plan(orbsym, nelec, options, step)
    if not fits(plan, options):
        unforced = fits(make_plan(orbsym, nelec, replace(options, low_rank=None)), options)
        advice = "Leave low_rank unset, raise" if unforced else "Raise"
        raise MemoryError(
            f"{options.conditions} with {len(orbsym)} orbitals needs about {plan.least_memory:,.0f} MB, and "
            f"max_memory is {_limit(options):,.0f} MB. {advice} "
            "max_memory, leave orbitals out with frozen, use an active space, or choose weaker conditions."
        )
    return plan


def settled(
    options: Options,
    plan: Plan,
    problem: Problem,
    shape: tuple[int, tuple[int, int]],
    step: OrbitalStep | None,
) -> Options:
    """The options with nothing left open. `shape` holds the numbers of orbitals and electrons."""
    (norb, nelec), conv_tol = shape, plan.conv_tol
    polishes = not plan.shared and _polishes(Dimensions.of(problem), norb, options)
    if polishes != plan.polishes:
        conv_tol = _tolerance(Dimensions.of(problem), polishes, options, step)
    needed = problem.uncertainty[0] / SYMMETRY_SHARE
    if needed > conv_tol:
        # An approximate symmetry made the job smaller, which must not tighten its default out of reach.
        unlabelled = make_plan(np.zeros(norb, dtype=int), nelec, options, step).conv_tol
        conv_tol = max(conv_tol, min(10.0 ** math.ceil(math.log10(needed)), unlabelled))
    return replace(options, conv_tol=conv_tol, polish=polishes, low_rank=plan.low_rank)
