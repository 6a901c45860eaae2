"""What the size of a calculation decides: its path and its memory."""

import os
from dataclasses import dataclass, replace

import numpy as np

from ..builder import parse_conditions
from ..builder.algebra.conditions import keeps_three_rdm
from ..builder.dimensions import count_dimensions
from ..sdp.backend.matrix_free.stack import operator_cost
from ..sdp.backend.projection import eigen_cost
from ..sdp.device_choice import device_named, memory_shortage
from ..sdp.footprint import Dimensions
from ..sdp.parallel.mpi import rank_count
from ..sdp.plan import can_polish
from ..sdp.problem import Problem
from .options import Options
from .orbital_step import OrbitalStep
from .tolerance import SYMMETRY_SHARE, Tolerance, is_coupled, planned_tolerance, settled_tolerance

# The MB of Python, NumPy, SciPy and PySCF themselves.
_BASE = 130.0
# Operator blocks are chosen if they make a step this much cheaper.
_LOW_RANK_GAIN = 5.5
# Below this tolerance the polish is faster than they are, where it fits.
_TIGHT = 5e-5
# A paused solve proves nothing, so symmetry may drop as much as its error, up to this one.
_LOOSEST_PAUSE = 1e-3
# The share of the solver's memory that each rank needs whatever their number.
_UNDIVIDED = 0.25
# The MB for each non-zero while an SDPA file is written.
_PER_NONZERO = 40e-6
# With one of these, S² = 0 implies all the spin symmetry of a singlet's RDMs.
_IMPLY_SPIN_SYMMETRY = {"G", "T2", "T2'"}


@dataclass(frozen=True)
class Plan:
    """How a job will run.

    Attributes:
        low_rank: Whether the T blocks are operators.
        shared: Whether all ranks take part. The polish runs on one.
        polishes: Whether the polish fits, judged by all variables, though the equalities will fix some.
        storable: Whether the first-order steps would fit with all blocks stored, or do not need to.
        conv_tol: The tolerance at this size.
        least_memory: The MB that one rank needs.
        peak_memory: The MB that it takes with the polish or the factorisations, where they fit.
        shortage: In words, if the job is too large for the GPU.
    """

    low_rank: bool
    shared: bool
    polishes: bool
    storable: bool
    conv_tol: float
    least_memory: float
    peak_memory: float
    shortage: str | None


def _overhead(norb: int) -> float:
    """MB outside the solver: integrals, index tables and RDMs, each with r⁴ elements."""
    return _BASE + 8e-6 * 3 * norb**4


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


def with_spin_symmetry(options: Options, nelec: tuple[int, int]) -> Options:
    """A singlet is spin-adapted in any case where the SDP would otherwise have a lower optimum."""
    implied = _IMPLY_SPIN_SYMMETRY.intersection(parse_conditions(options.conditions))
    return options if implied or nelec[0] != nelec[1] else replace(options, spin_adapt=True)


def make_plan(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None = None
) -> Plan:
    """From the labels alone, before anything is allocated."""
    options = with_spin_symmetry(options, nelec)
    norb = len(orbsym)
    ranks = rank_count(options.comm)
    stored = count_dimensions(np.asarray(orbsym), nelec, options.conditions, options.spin_adapt)
    implicit = count_dimensions(np.asarray(orbsym), nelec, options.conditions, options.spin_adapt, True)
    available = solver_memory(norb, options)
    polishes = _polishes(stored, norb, options)
    device = device_named(options.device)
    storable = stored.first_order() <= available and device.spare_memory(stored) >= 0
    if not implicit.operators:
        low_rank = False
    elif options.low_rank is not None:
        low_rank = bool(options.low_rank)
    else:
        low_rank = not storable or _is_low_rank_faster(stored, implicit, polishes, options.conv_tol, step)

    chosen = implicit if low_rank else stored
    polishes = polishes and not low_rank
    storable = storable or not low_rank
    shared = ranks > 1 and not polishes
    least = chosen.low_rank() if low_rank else chosen.first_order()
    if shared:
        least *= _UNDIVIDED + (1 - _UNDIVIDED) / ranks
    peak = max(least, chosen.polish()) if polishes else least
    if peak + chosen.factorisation() / ranks <= available:
        peak += chosen.factorisation() / ranks
    return Plan(
        low_rank=low_rank,
        shared=shared,
        polishes=polishes,
        storable=storable,
        conv_tol=planned_tolerance(options.conv_tol, step, chosen, polishes, storable),
        least_memory=_overhead(norb) + least,
        peak_memory=_overhead(norb) + peak,
        shortage=memory_shortage(device, chosen),
    )


def _is_low_rank_faster(
    stored: Dimensions, implicit: Dimensions, polishes: bool, asked: float | None, step: OrbitalStep | None
) -> bool:
    gain = sum(map(eigen_cost, implicit.operators)) / sum(map(operator_cost, implicit.operators))
    if gain <= _LOW_RANK_GAIN:
        return False
    # Between orbital steps only the first-order solver goes on from where it was.
    if not polishes or is_coupled(asked, step):
        return True
    return planned_tolerance(asked, step, stored, polishes, storable=True) >= _TIGHT


def fits(plan: Plan, options: Options) -> bool:
    return plan.least_memory <= _limit(options) and not plan.shortage


def can_write_out(orbsym: np.ndarray, nelec: tuple[int, int], options: Options) -> bool:
    """Whether the SDP fits as one sparse matrix without equalities, as an SDPA file needs it."""
    nonzeros = count_dimensions(orbsym, nelec, options.conditions, options.spin_adapt).written_out
    return make_plan(orbsym, nelec, options).least_memory + _PER_NONZERO * nonzeros <= _limit(options)


def symmetry_allowance(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None
) -> float:
    """The hartrees that dropped integrals may cost a job that would otherwise have these labels."""
    paused = min(step.pause_at, _LOOSEST_PAUSE) if step and step.pause_at else 0.0
    return SYMMETRY_SHARE * max(make_plan(orbsym, nelec, options, step).conv_tol, paused)


def may_drop_symmetry(
    orbsym: np.ndarray, nelec: tuple[int, int], options: Options, step: OrbitalStep | None
) -> bool:
    """Whether the run takes first-order steps to the end, and would do the same without the labels.

    Three-body blocks are decomposed whole, so their steps would grow dearer than sites can repay.
    """
    if keeps_three_rdm(options.conditions):
        return False
    kept = make_plan(orbsym, nelec, options, step)
    dropped = make_plan(np.zeros_like(orbsym), nelec, options, step)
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
    if fits(plan, options):
        return plan
    remedies = ["leave orbitals out with frozen", "use an active space", "or choose weaker conditions"]
    shortage = plan.shortage
    if not shortage:
        shortage = f"needs about {plan.least_memory:,.0f} MB, and max_memory is {_limit(options):,.0f} MB"
        remedies.insert(0, "raise max_memory")
    if fits(make_plan(orbsym, nelec, replace(options, low_rank=None)), options):
        remedies.insert(0, "leave low_rank unset")
    advice = ", ".join(remedies).capitalize()
    raise MemoryError(f"{options.conditions} with {len(orbsym)} orbitals {shortage}. {advice}.")


def settled(
    options: Options,
    plan: Plan,
    problem: Problem,
    norb: int,
    nelec: tuple[int, int],
    step: OrbitalStep | None,
) -> tuple[Options, Tolerance]:
    """The options with nothing left open, now that the SDP has been built, and the tolerance."""
    dimensions = Dimensions.of(problem)
    polishes = not plan.shared and _polishes(dimensions, norb, options)
    planned = plan.conv_tol
    if polishes != plan.polishes:
        planned = planned_tolerance(options.conv_tol, step, dimensions, polishes, plan.storable)

    def planned_without_symmetry() -> float:
        return make_plan(np.zeros(norb, dtype=int), nelec, options, step).conv_tol

    tolerance = settled_tolerance(planned, planned_without_symmetry, problem.uncertainty, step)
    return replace(options, conv_tol=tolerance.stated, polish=polishes, low_rank=plan.low_rank), tolerance
