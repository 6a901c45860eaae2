"""Hamiltonian → working orbitals → SDP → solution → result, each from the last solve where that helps."""

from dataclasses import dataclass, fields, replace

import numpy as np
from pyscf.lib.logger import Logger

from ..builder.algebra.conditions import two_body_part
from ..builder.equalities import determinant
from ..builder.three_body.lifting import Factors
from ..model.hamiltonian import Hamiltonian
from ..orbitals.continuity import continued_orbitals
from ..orbitals.locality import symmetry_hides_sites
from ..orbitals.refinement import refined
from ..orbitals.shifts import without_shifts
from ..orbitals.working import WorkingOrbitals, negligible_integral, working_orbitals
from ..result import Result
from ..sdp.settings import Settings
from ..sdp.solution import Status
from .budget import RunBudget
from .certificate import Certificate
from .coordinator import coordinator_of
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
from .warm_state import WarmState
from .workspace import Shape, Task, Workspace

SHORT_SET_UP = 3.0  # seconds. One that is no longer is finished whatever `max_time`, for the sake of a bound.
_RESUME_SLACK = 1.2  # a symmetry that just fitted its allowance must still fit when the run resumes


@dataclass(frozen=True)
class _Context:
    """The arguments of `Session.solve` beside the Hamiltonian and the options."""

    log: Logger
    steps: StepLog
    adapted: np.ndarray | None
    frame: np.ndarray | None
    warm: bool
    step: OrbitalStep | None
    threads: int | None
    orbitals: WorkingOrbitals | None = None  # if they have been chosen


def _settings(options: Options, norb: int, spent: float) -> dict:
    """The solver's share of the options. Only operator blocks can outgrow the memory that was checked."""
    settings = {field.name: getattr(options, field.name) for field in fields(Settings)}
    settings["max_memory"] = solver_memory(norb, options) if options.low_rank else None
    settings["max_time"] = options.max_time and max(options.max_time - spent, 1e-9)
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
        return replace(
            working_orbitals(hamiltonian, zero, False, budget=budget).localised(hamiltonian), on_sites=True
        )
    return orbitals


def _resumed_orbitals(
    hamiltonian: Hamiltonian, saved: WorkingOrbitals, adapted: np.ndarray | None, budget: RunBudget
) -> tuple[WorkingOrbitals, bool]:
    """The working orbitals, and whether they continue those of a checkpoint, perhaps of a looser run."""
    allowance, labels = budget.allowance(0 * saved.orbsym), saved.orbsym
    for choose in (lambda: saved.matrix, lambda: refined(hamiltonian, saved.matrix, labels)):
        matrix = choose()
        error_bound = budget.error_bound(hamiltonian.rotated(matrix, labels), allowance)
        if error_bound <= _RESUME_SLACK * allowance:
            return WorkingOrbitals(matrix, labels, error_bound), True
    return _fresh_orbitals(hamiltonian, adapted, budget), False


def _is_out_of_time(options: Options, steps: StepLog) -> bool:
    return steps.elapsed > max(options.max_time or np.inf, SHORT_SET_UP)


def _mean_field_result(
    hamiltonian: Hamiltonian, orbitals: WorkingOrbitals, options: Options, plan: Plan
) -> Result:
    """The determinant that the steps would have started from."""
    canonical = orbitals.matrix if orbitals.mixing is None else orbitals.matrix @ orbitals.mixing.T
    rdms = determinant(canonical.T, hamiltonian.nelec)
    return Result(
        e_tot=rdms.energy(hamiltonian),
        e_lower=-np.inf,
        status=Status.MAX_TIME,
        error_estimate=np.inf,
        settings=replace(
            options, conv_tol=plan.conv_tol, polish=plan.polishes, low_rank=plan.low_rank
        ).as_json(),
        history=(),
        blocks=(),
        hamiltonian=hamiltonian,
        active_rdms=rdms,
        _certificate=Certificate(hamiltonian, orbitals, replace(options, comm=None), None),
    )


def _without_three_rdm(hamiltonian: Hamiltonian, options: Options, context: _Context) -> Result | None:
    """What three-body conditions start from. It may take half of the time."""
    if (conditions := two_body_part(options.conditions)) == options.conditions:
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


def _at_least(result: Result, relaxed: Result | None) -> Result:
    """The lower bound of weaker conditions holds too."""
    if relaxed is None or relaxed.e_lower <= result.e_lower:
        return result
    error = max(result.error_estimate, relaxed.e_lower - result.e_tot)
    return replace(result, e_lower=relaxed.e_lower, error_estimate=error, _certificate=relaxed._certificate)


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
        log, steps, adapted, step = context.log, context.steps, context.adapted, context.step
        steps.begin("choosing the orbitals")
        alpha, beta = hamiltonian.nelec
        high_spin = replace(hamiltonian, nelec=(max(alpha, beta), min(alpha, beta)))
        asked = with_spin_symmetry(coordinator_of(options.comm).limited(options), high_spin.nelec)
        if asked.spin_adapt and not options.spin_adapt:
            log.note("the singlet is spin-adapted all the same: without G or T2, its spin needs that")
        checkpointing = Checkpointing(high_spin, asked, context.frame, step)
        reduced = without_shifts(high_spin)
        budget = RunBudget(reduced.nelec, checkpointing.on_saved_path(asked), step)
        if context.orbitals:
            orbitals, continued = context.orbitals, False
        elif checkpointing.orbitals is None:
            orbitals, continued = self._choose_orbitals(reduced, asked, adapted, budget)
        else:
            orbitals, continued = _resumed_orbitals(reduced, checkpointing.orbitals, adapted, budget)
            asked = budget.options if continued else asked
        plan = check_memory(orbitals.orbsym, reduced.nelec, asked, step)
        if _is_out_of_time(asked, steps):
            return _mean_field_result(hamiltonian, orbitals, asked, plan)
        warm, relaxed = context.warm and continued and checkpointing.orbitals is None, None
        if not warm and checkpointing.orbitals is None:
            in_these = replace(context, orbitals=orbitals)
            relaxed = _without_three_rdm(high_spin, replace(asked, conv_tol=plan.conv_tol), in_these)
        steps.begin("building the SDP")
        state = self._advance(reduced, orbitals, asked, plan)
        if _is_out_of_time(asked, steps):
            return _at_least(_mean_field_result(hamiltonian, orbitals, asked, plan), relaxed)

        structure, problem = state.workspace.structure, state.bounded_problem(reduced)
        options = settled(asked, plan, problem, (reduced.norb, reduced.nelec), step)
        pause_at = step.pause_at if step else None
        options = replace(options, conv_tol=pause_at) if pause_at else options
        log_problem(log, structure, options, asked)
        log_symmetry(log, orbitals, options)
        start = checkpointing.saved_start(continued, plan.low_rank, log)
        writer = checkpointing.writer(structure, orbitals, log)
        guess = (
            structure.variables.from_rdms(relaxed.active_rdms.rotated(orbitals.matrix)) if relaxed else None
        )
        task = Task(
            b=problem.b,
            offset=problem.offset,
            uncertainty=problem.uncertainty,
            mixing=orbitals.mixing,
            settings=_settings(options, reduced.norb, steps.elapsed),
            saved=start,
            warm=warm,
            guess=guess,
            weaker=_factors(relaxed),
            saves=bool(writer),
            threads=context.threads,
            proves=not pause_at,
            continues=bool(step and not step.is_first),
            is_continued=bool(step and step.is_followed),
        )
        solution, squares = state.run(task, log, steps, writer)
        self._last = state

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
        return _at_least(result, relaxed)

    def _choose_orbitals(
        self, hamiltonian: Hamiltonian, options: Options, adapted: np.ndarray | None, budget: RunBudget
    ) -> tuple[WorkingOrbitals, bool]:
        """The working orbitals, and whether they continue those of the last solve."""
        zero, last = negligible_integral(hamiltonian, options.conv_tol), self._last
        wanted = hamiltonian.norb, hamiltonian.nelec, options.symmetry
        if last is None or (last.working.norb, last.working.nelec, last.symmetry) != wanted:
            return _fresh_orbitals(hamiltonian, adapted, budget), False
        old, symmetry = last.orbitals, options.symmetry and not last.orbitals.on_sites
        are_same = bool(budget.step and budget.step.gradient_tol and not budget.step.is_first)
        orbitals, continued = continued_orbitals(
            hamiltonian, old, last.working, zero, symmetry, adapted, budget, are_same
        )
        return replace(orbitals, on_sites=old.on_sites), continued

    def _advance(
        self, hamiltonian: Hamiltonian, orbitals: WorkingOrbitals, options: Options, plan: Plan
    ) -> WarmState:
        """The state of the new solve. The old one is given up, since an error would leave the two mixed."""
        working = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
        coordinator = coordinator_of(options.comm if plan.shared else None)
        shape = Shape(
            tuple(working.orbsym.tolist()),
            working.nelec,
            options.conditions,
            options.spin_adapt,
            plan.low_rank,
        )
        last, self._last = self._last, None
        if last and last.workspace.shape == shape and last.workspace.comm is coordinator.communicator:
            return replace(last, orbitals=orbitals, working=working, symmetry=options.symmetry)
        del last  # the new structure needs the old one's memory
        return WarmState(coordinator, coordinator.make(Workspace, shape), orbitals, working, options.symmetry)
