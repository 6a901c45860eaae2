"""What one solve leaves for the next, and how it is run on the caller's behalf."""

from dataclasses import dataclass, replace

import numpy as np
from pyscf.lib.logger import Logger

from ..builder.squares import Squares
from ..model.hamiltonian import Hamiltonian
from ..orbitals.error_bounds import rounding_error_bound
from ..orbitals.working import WorkingOrbitals
from ..sdp.problem import Problem
from ..sdp.solution import Solution, Status
from .coordinator import Coordinator
from .progress import StepLog
from .resume import CheckpointWriter
from .tolerance import Tolerance
from .workspace import Task, Workspace


@dataclass
class WarmState:
    """All that one solve leaves for the next.

    Attributes:
        coordinator: The ranks that hold the workspace.
        workspace: The structure of the SDP, and the last solutions.
        orbitals: The working orbitals.
        hamiltonian: The integrals in the caller's orbitals.
        symmetry: The option with which they were chosen.
    """

    coordinator: Coordinator
    workspace: Workspace
    orbitals: WorkingOrbitals
    hamiltonian: Hamiltonian
    symmetry: bool

    def working(self) -> Hamiltonian:
        """In the working orbitals. It is not kept, since the solver needs its memory."""
        return self.hamiltonian.rotated(self.orbitals.matrix, self.orbitals.orbsym)

    def bounded_problem(self) -> Problem:
        """The SDP of the working integrals, with bounds that hold for the caller's."""
        hamiltonian = self.hamiltonian
        rounding = rounding_error_bound(hamiltonian, self.orbitals.matrix)
        dropped = self.orbitals.error_bound
        assert dropped is not None
        # That bound may come from a rotation of its own, which rounds too.
        below = dropped + 3 * rounding + hamiltonian.error_bound
        above = rounding + hamiltonian.error_bound
        return replace(self.workspace.structure.problem(self.working()), uncertainty=(below, above))

    def run(
        self, task: Task, tolerance: Tolerance, log: Logger, steps: StepLog, writer: CheckpointWriter | None
    ) -> tuple[Solution, Squares | None]:
        """The solution is `converged` only if it is proven to lie within the stated tolerance."""
        uncertainty = max(task.uncertainty)
        if tolerance.is_out_of_reach:
            cause = "rounding and dropped integrals leave"
            if self.hamiltonian.error_bound > uncertainty / 2:
                cause = "the integrals' lack of 8-fold symmetry leaves"
            log.warn("conv_tol is out of reach: %s %.1e Eh uncertain", cause, uncertainty)
        solution, squares = self.coordinator.call(
            Workspace.solve, self.workspace, task, log_step=steps, writer=writer
        )
        if not tolerance.proves:
            status = Status.MAX_CYCLE if solution.converged else solution.status
            solution = replace(solution, status=status, lower_bound=-np.inf)
        if tolerance.is_out_of_reach:
            status = Status.STALLED if solution.converged else solution.status
            solution = replace(solution, status=status, error=max(solution.error, uncertainty))
        if writer:
            solution = replace(solution, history=writer.history(solution.history))
        return solution, squares
