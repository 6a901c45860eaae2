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
from .workspace import Task, Workspace

_OUT_OF_REACH = 0.9  # of the tolerance: an uncertainty this large leaves the solver no room


@dataclass
class WarmState:
    """All that one solve leaves for the next."""

    coordinator: Coordinator
    workspace: Workspace
    orbitals: WorkingOrbitals
    working: Hamiltonian  # in those orbitals
    symmetry: bool

    def bounded_problem(self, hamiltonian: Hamiltonian) -> Problem:
        """The SDP of the working integrals, with bounds that hold for those of `hamiltonian`."""
        rounding = rounding_error_bound(hamiltonian, self.orbitals.matrix)
        dropped = self.orbitals.error_bound
        assert dropped is not None
        # That bound may come from a rotation of its own, which rounds too.
        uncertainty = dropped + 3 * rounding + hamiltonian.error_bound, rounding + hamiltonian.error_bound
        return replace(self.workspace.structure.problem(self.working), uncertainty=uncertainty)

    def run(
        self, task: Task, log: Logger, steps: StepLog, writer: CheckpointWriter | None
    ) -> tuple[Solution, Squares | None]:
        uncertainty = max(task.uncertainty) * task.proves
        hopeless = uncertainty > _OUT_OF_REACH * task.settings["conv_tol"]
        if hopeless:
            message = "conv_tol is out of reach: %s %.1e Eh uncertain"
            asymmetric = self.working.error_bound > uncertainty / 2
            cause = (
                "the integrals' lack of 8-fold symmetry leaves"
                if asymmetric
                else "rounding and dropped integrals leave"
            )
            log.warn(message, cause, uncertainty)
            task = replace(task, settings=task.settings | {"conv_tol": 2 * uncertainty})
        task = task if task.proves else replace(task, uncertainty=(0.0, 0.0))
        solution, squares = self.coordinator.call(
            Workspace.solve, self.workspace, task, log_step=steps, writer=writer
        )
        if not task.proves:
            status = Status.MAX_CYCLE if solution.converged else solution.status
            solution = replace(solution, status=status, lower_bound=-np.inf)
        if hopeless:
            status = Status.STALLED if solution.converged else solution.status
            solution = replace(solution, status=status, error=max(solution.error, uncertainty))
        return replace(solution, history=writer.history(solution.history)) if writer else solution, squares
