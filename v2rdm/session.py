"""Solves Hamiltonians one after another, each from the last one's solution where that helps."""

from dataclasses import replace

import numpy as np
from pyscf.lib.logger import Logger

from .builder.dimensions import count_dimensions
from .engine import Engine
from .hamiltonian import Hamiltonian
from .memory import solver_memory
from .options import Options
from .orbitals import WorkingOrbitals, aligned, negligible_integral, still_fit, working_orbitals
from .result import Result


class Session:
    """Follows one state through the steps of a CASSCF run or a scan."""

    def __init__(self) -> None:
        self._engine = Engine()
        self._last: tuple[WorkingOrbitals, Hamiltonian, bool] | None = None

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

        `adapted` suggests orbitals that show the point group, and `frame` places the orbitals in space.
        `polished_tol` replaces the default tolerance where the polish fits.
        """
        alpha, beta = hamiltonian.nelec
        high_spin = replace(hamiltonian, nelec=(max(alpha, beta), min(alpha, beta)))
        orbitals, continued = self._choose_orbitals(high_spin, options, adapted)
        if polished_tol and options.conv_tol is None and _polish_fits(orbitals, high_spin, options):
            options = replace(options, conv_tol=polished_tol)
        self._last = None  # after an error, the engine's solution may belong to other orbitals
        result = self._engine.solve(
            high_spin, options, log, rotation=orbitals, frame=frame, warm=warm and continued
        )
        self._last = orbitals, high_spin, options.symmetry
        rdms = result.active_rdms.spin_flipped() if beta > alpha else result.active_rdms
        return replace(result, hamiltonian=hamiltonian, active_rdms=rdms)

    def _choose_orbitals(
        self, hamiltonian: Hamiltonian, options: Options, adapted: np.ndarray | None
    ) -> tuple[WorkingOrbitals, bool]:
        """The working orbitals, and whether they continue those of the last solve."""
        zero = negligible_integral(hamiltonian, options.conv_tol)
        if self._last is not None:
            old, last, symmetry = self._last
            if (last.norb, last.nelec, symmetry) == (hamiltonian.norb, hamiltonian.nelec, options.symmetry):
                previous = last.rotated(old.matrix, old.orbsym)
                if still_fit(hamiltonian.rotated(old.matrix), previous, zero):
                    return old, True
                fresh = working_orbitals(hamiltonian, zero, options.symmetry, adapted)
                matched = aligned(fresh, hamiltonian, previous, zero)
                return matched or fresh, matched is not None
        return working_orbitals(hamiltonian, zero, options.symmetry, adapted), False


def _polish_fits(orbitals: WorkingOrbitals, hamiltonian: Hamiltonian, options: Options) -> bool:
    dimensions = count_dimensions(orbitals.orbsym, hamiltonian.nelec, options.conditions, options.spin_adapt)
    available = solver_memory(hamiltonian.norb, options)
    return available > 0 and dimensions.polishes(replace(options, max_memory=available))
