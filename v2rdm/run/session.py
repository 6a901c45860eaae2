"""Hamiltonian → working orbitals → SDP → solution → result, each from the last solve where that helps."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from ..builder.algebra.conditions import two_body_part
from ..builder.three_body.lifting import Factors
from ..model.hamiltonian import Hamiltonian
from ..orbitals.continuity import continued_orbitals
from ..orbitals.locality import symmetry_hides_sites
from ..orbitals.refinement import refined
from ..orbitals.shifts import without_shifts
from ..orbitals.working import WorkingOrbitals, negligible_integral, working_orbitals
from ..result import Result
from ..sdp.settings import Settings
from .budget import RunBudget
from .certificate import Certificate
from .coordinator import coordinator_of
from .early_end import before_any_step, lowest_determinant, with_best_point, with_bound_of
from .options import Options
from .orbital_step import OrbitalStep
from .plan import (
    Plan,
    check_memory,
    may_drop_symmetry,
    settled,
    solver_memory,
    with_spin_symmetry,
)
from .progress import StepLog, log_problem, log_result, log_symmetry
from .resume import Checkpointing
from .rounding import allowing_for_rounding
from .tolerance import Tolerance
from .warm_state import WarmState
from .workspace import Shape, Task, Workspace

# A set-up that takes no more seconds than this is finished whatever `max_time`, for the sake of a bound.
SHORT_SET_UP = 3.0
# A symmetry that just fitted its allowance must still fit when the run resumes, so that grows by this factor.
_RESUME_SLACK = 1.2


@dataclass(frozen=True)
class _Context:
    """The arguments of `Session.solve` beside the Hamiltonian and the options, and any orbitals so far."""

    log: Logger
    steps: StepLog
    adapted: np.ndarray | None
    frame: np.ndarray | None
    warm: bool
    step: OrbitalStep | None
    threads: int | None
    orbitals: WorkingOrbitals | None = None


def _settings(options: Options, tolerance: Tolerance, norb: int, spent: float) -> dict[str, Any]:
    """The solver's share of the options. Only operator blocks can outgrow the memory that was checked."""
    settings = {field.name: getattr(options, field.name) for field in fields(Settings)}
    settings["conv_tol"] = tolerance.aim
    settings["max_memory"] = solver_memory(norb, options) if options.low_rank else None
    if options.max_time is not None:
        settings["max_time"] = max(options.max_time - spent, np.finfo(float).tiny)
    return settings


def _fresh_orbitals(
    hamiltonian: Hamiltonian, adapted: np.ndarray | None, budget: RunBudget
) -> WorkingOrbitals:
    options = budget.options
    zero = negligible_integral(hamiltonian, options.conv_tol)
    orbitals = working_orbitals(hamiltonian, zero, options.symmetry, adapted, budget).localised(hamiltonian)
    labels = orbitals.orbsym
    droppable = labels.any() and may_drop_symmetry(labels, budget.nelec, options, budget.step)
    if droppable and symmetry_hides_sites(hamiltonian.rotated(orbitals.matrix, labels)):
        sites = working_orbitals(hamiltonian, zero, False, budget=budget).localised(hamiltonian)
        return replace(sites, on_sites=True)
    return orbitals


def _resumed_orbitals(
    hamiltonian: Hamiltonian, saved: WorkingOrbitals, adapted: np.ndarray | None, budget: RunBudget
) -> tuple[WorkingOrbitals, bool]:
    """The working orbitals, and whether they continue those of a checkpoint, perhaps of a looser run."""
    labels = saved.orbsym
    allowance = budget.allowance(np.zeros_like(labels))
    for choose in (lambda: saved.matrix, lambda: refined(hamiltonian, saved.matrix, labels)):
        matrix = choose()
        error_bound = budget.error_bound(hamiltonian.rotated(matrix, labels), allowance)
        if error_bound <= _RESUME_SLACK * allowance:
            return WorkingOrbitals(matrix, labels, error_bound), True
    return _fresh_orbitals(hamiltonian, adapted, budget), False


def _is_out_of_time(options: Options, steps: StepLog) -> bool:
    return steps.elapsed > max(options.max_time or np.inf, SHORT_SET_UP)


def _without_three_rdm(hamiltonian: Hamiltonian, options: Options, context: _Context) -> Result | None:
    """What three-body conditions start from. It may take half of the time."""
    conditions = two_body_part(options.conditions)
    if conditions == options.conditions:
        return None
    seconds = options.max_time and (options.max_time + context.steps.elapsed) / 2
    relaxed = replace(options, conditions=conditions, chkfile=None, max_time=seconds)
    result = Session()._solve(hamiltonian, relaxed, replace(context, step=None))
    context.steps.begin_anew()
    return result


def _factors(result: Result | None) -> Factors | None:
    """Of the X that proves its lower bound."""
    certificate = result._certificate if result else None
    squares = certificate.squares if isinstance(certificate, Certificate) else None
    return squares.factors if squares else None


class Session:
    """Follows one state through the steps of a CASSCF run or a scan."""

    def __init__(self) -> None:
        self._last: WarmState | None = None

    def __reduce__(self) -> tuple[type["Session"], tuple[()]]:
        """It holds only what saves time, so a pickled or deeply copied solver gets an empty one."""
        return Session, ()

    def solve(
        self,
        hamiltonian: Hamiltonian,
        options: Options,
        log: Logger,
        *,
        adapted: np.ndarray | None = None,
        frame: np.ndarray | None = None,
        warm: bool = True,
        step: OrbitalStep | None = None,
        threads: int | None = None,
    ) -> Result:
        """The result in the Hamiltonian's own orbitals and spins.

        `adapted` suggests orbitals that show the point group. `frame` holds the Hamiltonian's orbitals in an
        orthonormal basis that is the same in every run. `step` is given by an active-space solver. With
        several ranks, only the one that leads calls this, and its `threads` hold on all.
        """
        with StepLog(log) as steps:
            result = self._solve(
                hamiltonian, options, _Context(log, steps, adapted, frame, warm, step, threads)
            )
        result = allowing_for_rounding(result, log)
        if not (step and step.pause_at):
            log_result(log, result)
        return result

    def _solve(self, hamiltonian: Hamiltonian, options: Options, context: _Context) -> Result:
        log = context.log
        step = context.step
        context.steps.begin("choosing the orbitals")
        alpha, beta = hamiltonian.nelec
        high_spin = replace(hamiltonian, nelec=(max(alpha, beta), min(alpha, beta)))
        asked = with_spin_symmetry(coordinator_of(options.comm).limited(options), high_spin.nelec)
        if asked.spin_adapt and not options.spin_adapt:
            log.note("the singlet is spin-adapted all the same: without G or T2, its spin needs that")
        checkpointing = Checkpointing(high_spin, asked, context.frame, step)
        reduced = without_shifts(high_spin)
        budget = RunBudget(reduced.nelec, checkpointing.on_saved_path(asked), step)
        if context.orbitals:
            orbitals = context.orbitals
            continued = False
        elif checkpointing.orbitals is None:
            orbitals, continued = self._choose_orbitals(reduced, asked, context.adapted, budget)
        else:
            orbitals, continued = _resumed_orbitals(reduced, checkpointing.orbitals, context.adapted, budget)
            asked = budget.options if continued else asked

        plan = check_memory(orbitals.orbsym, reduced.nelec, asked, step)
        planned = replace(asked, conv_tol=plan.conv_tol, polish=plan.polishes, low_rank=plan.low_rank)
        if _is_out_of_time(asked, context.steps):
            return before_any_step(hamiltonian, orbitals, planned, None)
        is_resumed = checkpointing.orbitals is not None
        is_warm = context.warm and continued and not is_resumed
        relaxed = None
        if not (is_warm or is_resumed):
            in_these = replace(context, orbitals=orbitals)
            relaxed = _without_three_rdm(high_spin, replace(asked, conv_tol=plan.conv_tol), in_these)
        context.steps.begin("building the SDP")
        state = self._advance(reduced, orbitals, asked, plan)
        if _is_out_of_time(asked, context.steps):
            return before_any_step(hamiltonian, orbitals, planned, relaxed)

        structure = state.workspace.structure
        problem = state.bounded_problem()
        options, tolerance = settled(asked, plan, problem, reduced.norb, reduced.nelec, step)
        log_problem(log, structure, options, asked)
        log_symmetry(log, orbitals, options)
        start = checkpointing.saved_start(continued, plan.low_rank, log)
        writer = checkpointing.writer(structure, orbitals, log)
        guess = None
        if relaxed:
            guess = structure.variables.from_rdms(relaxed.active_rdms.rotated(orbitals.matrix))
        task = Task(
            b=problem.b,
            offset=problem.offset,
            uncertainty=problem.uncertainty if tolerance.proves else (0.0, 0.0),
            mixing=orbitals.mixing,
            settings=_settings(options, tolerance, reduced.norb, context.steps.elapsed),
            saved=start,
            saved_proof=checkpointing.saved_proof if start else None,
            warm=is_warm,
            guess=guess,
            weaker=_factors(relaxed),
            saves=bool(writer),
            threads=context.threads,
            proves=tolerance.proves,
            continues=bool(step and not step.is_first),
            is_continued=bool(step and step.is_followed),
        )
        solution, squares = state.run(task, tolerance, log, context.steps, writer)
        self._last = state
        if tolerance.proves and not solution.converged:
            lower = max(solution.lower_bound, relaxed.e_lower) if relaxed else solution.lower_bound
            mean_field = lowest_determinant(structure, problem, orbitals)
            solution = with_best_point(solution, problem, lower, mean_field, guess)

        rdms = structure.variables.to_rdms(solution.y).rotated(orbitals.matrix.T)
        result = Result(
            e_tot=solution.objective,
            e_lower=solution.lower_bound,
            status=solution.status,
            error_estimate=solution.error,
            settings=options.as_json(),
            history=solution.history,
            blocks=structure.block_sizes,
            hamiltonian=hamiltonian,
            active_rdms=rdms.spin_flipped() if beta > alpha else rdms,
            _three_rdm=structure.variables.to_three_rdm(solution.y, orbitals.matrix),
            _certificate=Certificate(reduced, orbitals, replace(options, comm=None), squares),
        )
        return with_bound_of(relaxed, result)

    def _choose_orbitals(
        self, hamiltonian: Hamiltonian, options: Options, adapted: np.ndarray | None, budget: RunBudget
    ) -> tuple[WorkingOrbitals, bool]:
        """The working orbitals, and whether they continue those of the last solve."""
        last = self._last
        wanted = hamiltonian.norb, hamiltonian.nelec, options.symmetry
        if last is None or (last.hamiltonian.norb, last.hamiltonian.nelec, last.symmetry) != wanted:
            return _fresh_orbitals(hamiltonian, adapted, budget), False
        zero = negligible_integral(hamiltonian, options.conv_tol)
        symmetry = options.symmetry and not last.orbitals.on_sites
        are_same = bool(budget.step and budget.step.gradient_tol and not budget.step.is_first)
        orbitals, continued = continued_orbitals(
            hamiltonian, last.orbitals, last.working(), zero, symmetry, adapted, budget, are_same
        )
        return replace(orbitals, on_sites=last.orbitals.on_sites), continued

    def _advance(
        self, hamiltonian: Hamiltonian, orbitals: WorkingOrbitals, options: Options, plan: Plan
    ) -> WarmState:
        """The state of the new solve. The old one is given up, since an error would leave the two mixed."""
        coordinator = coordinator_of(options.comm if plan.shared else None)
        shape = Shape(
            tuple(orbitals.orbsym.tolist()),
            hamiltonian.nelec,
            options.conditions,
            options.spin_adapt,
            plan.low_rank,
            options.device,
        )
        last = self._last
        self._last = None
        if last and last.workspace.shape == shape and last.workspace.comm is coordinator.communicator:
            return replace(last, orbitals=orbitals, hamiltonian=hamiltonian, symmetry=options.symmetry)
        # The new structure needs the old one's memory.
        del last
        workspace = coordinator.make(Workspace, shape)
        return WarmState(coordinator, workspace, orbitals, hamiltonian, options.symmetry)
