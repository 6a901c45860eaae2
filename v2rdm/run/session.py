"""Hamiltonian → working orbitals → SDP → solution → result, each from the last solve where that helps."""

from dataclasses import dataclass, replace

import numpy as np
from pyscf.lib.logger import Logger

from ..builder import Structure
from ..model.hamiltonian import Hamiltonian
from ..orbitals.charge import rounding_charge
from ..orbitals.continuity import continued_orbitals
from ..orbitals.shifts import without_shifts
from ..orbitals.working import WorkingOrbitals, negligible_integral, working_orbitals
from ..result import Result
from ..sdp.presolve.prediction import Predictor
from ..sdp.problem import Problem
from .budget import RunBudget
from .options import Options
from .plan import check_memory, settled
from .progress import log_problem, log_result, log_symmetry
from .resume import Checkpointing
from .solve import run_solver


@dataclass
class _WarmState:
    """All that one solve leaves for the next."""

    key: tuple  # what the structure depends on
    structure: Structure
    orbitals: WorkingOrbitals
    working: Hamiltonian  # in those orbitals
    symmetry: bool
    predictor: Predictor


def _charged_problem(state: _WarmState, hamiltonian: Hamiltonian, budget: RunBudget) -> Problem:
    """The SDP of the working integrals, with bounds that hold for those of `hamiltonian`."""
    rounding = rounding_charge(hamiltonian, state.orbitals.matrix)
    dropped = state.orbitals.charge
    if dropped is None:
        dropped = budget.charge(state.working, budget.allowance(np.zeros(hamiltonian.norb, dtype=int)))
    # The charge may come from a rotation of its own, which rounds too.
    return replace(state.structure.problem(state.working), uncertainty=(dropped + 3 * rounding, rounding))


class Session:
    """Follows one state through the steps of a CASSCF run or a scan."""

    def __init__(self) -> None:
        self._last: _WarmState | None = None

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
        polished_tol: float | None = None,
    ) -> Result:
        """The result in the Hamiltonian's own orbitals and spins.

        `adapted` suggests orbitals that show the point group. `frame` holds the Hamiltonian's orbitals in an
        orthonormal basis that is the same in every run. `polished_tol` replaces the default tolerance where
        the polish fits.
        """
        alpha, beta = hamiltonian.nelec
        high_spin = replace(hamiltonian, nelec=(max(alpha, beta), min(alpha, beta)))
        checkpointing = Checkpointing(high_spin, options, frame)
        saved = checkpointing.saved_orbitals()
        reduced = without_shifts(high_spin)
        budget = RunBudget(reduced.nelec, options, polished_tol)
        orbitals, continued = (
            (saved, False) if saved else self._choose_orbitals(reduced, options, adapted, budget)
        )
        state = self._advance(reduced, orbitals, options, warm and continued)

        problem = recorded = _charged_problem(state, reduced, budget)
        if (
            reduced is not high_spin and options.chkfile is not None
        ):  # checkpoints hold the caller's objective
            recorded = state.structure.problem(high_spin.rotated(orbitals.matrix, orbitals.orbsym))
        options = settled(options, problem, reduced.norb, reduced.nelec, polished_tol)
        log_problem(log, problem, options)
        log_symmetry(log, orbitals, options)
        start = checkpointing.saved_start(recorded, log) or state.predictor.start(problem.b)
        solution = run_solver(problem, options, start, log, checkpointing.writer(recorded, orbitals))
        state.predictor.remember(problem.b, solution.iterate)

        rdms = state.structure.variables.to_rdms(solution.y).rotated(orbitals.matrix.T)
        result = Result(
            e_tot=solution.objective,
            e_lower=solution.lower_bound,
            status=solution.status,
            error_estimate=solution.error,
            settings=options.as_json(),
            history=solution.history,
            blocks=state.structure.block_sizes,
            hamiltonian=hamiltonian,
            active_rdms=rdms.spin_flipped() if beta > alpha else rdms,
        )
        log_result(log, result)
        return result

    def _choose_orbitals(
        self, hamiltonian: Hamiltonian, options: Options, adapted: np.ndarray | None, budget: RunBudget
    ) -> tuple[WorkingOrbitals, bool]:
        """The working orbitals, and whether they continue those of the last solve."""
        zero, last = negligible_integral(hamiltonian, options.conv_tol), self._last
        wanted = hamiltonian.norb, hamiltonian.nelec, options.symmetry
        if last is None or (last.working.norb, last.working.nelec, last.symmetry) != wanted:
            return working_orbitals(hamiltonian, zero, options.symmetry, adapted, budget), False
        return continued_orbitals(
            hamiltonian, last.orbitals, last.working, zero, options.symmetry, adapted, budget
        )

    def _advance(
        self, hamiltonian: Hamiltonian, orbitals: WorkingOrbitals, options: Options, warm: bool
    ) -> _WarmState:
        """The state of the new solve, with as much of the last one's as still holds."""
        working = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
        check_memory(working.orbsym, working.nelec, options)
        key = (working.orbsym.tolist(), working.nelec, options.conditions, options.spin_adapt)
        if self._last is not None and self._last.key == key:
            structure, predictor = self._last.structure, self._last.predictor if warm else Predictor()
        else:
            self._last = None  # the new structure needs the old one's memory
            structure = Structure(working.orbsym, working.nelec, options.conditions, options.spin_adapt)
            predictor = Predictor()
        self._last = _WarmState(key, structure, orbitals, working, options.symmetry, predictor)
        return self._last
