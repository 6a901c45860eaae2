"""v2RDM as the active-space solver of PySCF's CASCI and CASSCF."""

import time
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.lib.logger import WARN, Logger

from ..model.errors import UnsupportedError
from ..model.hamiltonian import Hamiltonian
from ..result import Result
from ..run.coordinator import coordinator_of
from ..run.options import Options
from ..run.orbital_step import OrbitalStep
from ..run.session import Session
from ..run.tolerance import is_too_loose
from .ci_vector import RdmAccess, active_integrals, holds_rdms, pack
from .hooks import install_hooks
from .mpi_hooks import install_mpi_hooks
from .orbital_steps import MacroHistory, is_cheap
from .settings import OPTION_NAMES, SHARED_NAMES, Configurable, make_logger
from .state import ANY_IRREP, confirm_solver_irrep, refuse_other_states, top_of_multiplet, with_spin

_LEAST_GRANT = 400  # MB that CASCI leaves its solver in any case
_DAVIDSON_HINTS = {"max_cycle", "lindep", "max_space", "davidson_only", "pspace_size", "link_index"}
_KNOWN_HINTS = {*OPTION_NAMES, *_DAVIDSON_HINTS, "tol", "verbose", "nroots", "orbsym", "wfnsym", "envs"}


class FCISolver(RdmAccess, Configurable):
    """An active-space solver for PySCF's CASCI and CASSCF: `mc.fcisolver = FCISolver(mol, "PQG")`.

    It finds the lowest state with S = |M_S|, or with the spin that `fix_spin_` sets. `result` holds the last
    solve, in the active orbitals of that step. The first solver that is made wraps some functions of
    `pyscf.fci` and `pyscf.mcpdft` for the whole process, so that they can read its `ci`.

    Args:
        mol: The molecule, which gives the defaults of `verbose` and `max_memory`.
        conditions: As for `kernel`.
        spin: 2S, in place of what the active electrons say.
        verbose: PySCF's print level.
        warm_start: Whether each solve starts from the last one.
        **options: Those of `kernel`. Each is also an attribute.
    """

    _keys = {"mol", "spin", "orbsym", "wfnsym", "converged", "result", "davidson_only"}
    _keys |= {"norb", "nelec", "eci", "ci"}

    def __init__(
        self,
        mol: Any = None,
        conditions: str = Options.conditions,
        *,
        spin: int | None = None,
        verbose: int | None = None,
        warm_start: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(mol, verbose, warm_start, conditions=conditions, **options)
        install_hooks()
        self.mol, self.spin = mol, spin
        self.orbsym = None  # PySCF sets this and lets it go stale, so the symmetry is read from the integrals
        self.result: Result | None = None
        self.norb: int | None = None
        self.nelec: tuple[int, int] | None = None
        self.eci: float | None = None
        self.ci: np.ndarray | None = None
        self._wfnsym: Any = None
        self._has_own_memory = options.get("max_memory") is not None
        self._sessions: dict[tuple[int, int], Session] = {}
        self._macro_history = MacroHistory()

    def __setattr__(self, name: str, value: Any) -> None:
        """`state_average_mix` makes a new object of this class, which would pass nothing on to its states."""
        states = vars(self).get("fcisolvers", ())
        if states and name == "spin" and value != self.spin:
            raise UnsupportedError(
                "each state of a mix has its own spin: set mc.fcisolver.fcisolvers[i].spin"
            )
        for solver in states:
            if name == "wfnsym" or (name in SHARED_NAMES and isinstance(solver, FCISolver)):
                setattr(solver, name, value)
        if name == "max_memory":
            self._has_own_memory = value is not None
        if name == "comm" and value is not None:
            install_mpi_hooks()
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A process that unpickles a solver may never have made one."""
        super().__setstate__(state)
        install_hooks()
        if self.comm is not None:
            install_mpi_hooks()

    @property
    def e_tot(self) -> float | None:
        return self.eci

    @property
    def wfnsym(self) -> Any:
        """Never None, or PySCF would fill in a guess that could not be told from a user's choice."""
        return ANY_IRREP if self._wfnsym is None else self._wfnsym

    @wfnsym.setter
    def wfnsym(self, irrep: Any) -> None:
        self._wfnsym = irrep

    @property
    def converged(self) -> bool:
        """Whether the last solve converged; for `state_average_mix`, the last solve of every state."""
        if hasattr(self, "fcisolvers"):
            return all(np.all(solver.converged) for solver in self.fcisolvers)
        return self.result is not None and self.result.converged

    @converged.setter
    def converged(self, _: Any) -> None:
        """`state_average_mix` assigns True here, whatever its solvers report, and calls nothing else."""
        first = getattr(self, "fcisolvers", [self])[0]
        if getattr(self, "ss_value", None) not in (None, getattr(first, "ss_value", None)):
            raise UnsupportedError("fix_spin_ does not reach the states of a mix: apply it to each solver")

    def dump_flags(self, verbose: int | Logger | None = None) -> "FCISolver":
        """PySCF calls this as each run begins, also at each geometry of a scan."""
        for solver in (self, *getattr(self, "fcisolvers", ())):
            solver._macro_history = MacroHistory()
        super().dump_flags(verbose)
        return self

    def copy(self) -> "FCISolver":
        duplicate = self.view(type(self))
        duplicate._sessions, duplicate._macro_history = {}, MacroHistory()
        if hasattr(self, "fcisolvers"):
            duplicate.fcisolvers = [solver.copy() for solver in self.fcisolvers]
        return duplicate

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0.0, **hints: Any
    ) -> tuple[float, np.ndarray]:
        """The energy, with `ecore`, and the RDMs in place of a CI vector.

        The start is the solver's own last solution rather than `ci0`. Options may be given for this call.
        PySCF's `max_cycle` counts Davidson steps, of which there are none.
        """
        self.result = self.eci = self.ci = None
        run = partial(self._kernel, h1, h2, norb, nelec, ci0, ecore, hints)
        self.result, self.ci = coordinator_of(hints.get("comm", self.comm)).lead(run, self._options)
        self.eci = np.float64(self.result.e_tot)  # PySCF's solvent loop calls array methods on it
        self.norb, self.nelec = norb, with_spin(nelec, self.spin, norb)
        return self.eci, self.ci

    def _kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any, ecore: float, hints: dict
    ) -> tuple[Result, np.ndarray]:
        started = time.perf_counter()
        self.check_sanity()
        if unknown := sorted(hints.keys() - _KNOWN_HINTS):
            warnings.warn(f"v2rdm.FCISolver.kernel does not use {', '.join(unknown)}", stacklevel=2)
        # CASCI packs its integrals, and CASSCF does not.
        ends_a_step = holds_rdms(ci0, norb) and np.ndim(h2) == 4
        step = OrbitalStep(self._macro_history.expected_gain, hints.get("tol"), is_first=not ends_a_step)
        step, self._macro_history.expected_gain = self._macro_history.step or step, 0.0
        if step.pause_at and is_cheap(norb, self._options().conditions):
            step = replace(step, pause_at=None)
        in_casscf = ends_a_step or bool(step.gradient_tol)
        if not in_casscf:
            self._macro_history = MacroHistory()
        if (grant := hints.get("max_memory") or 0) >= _LEAST_GRANT:
            hints["max_memory"] = round(grant + lib.current_memory()[0], -1)  # CASCI subtracts what is in use
        result, ci = self._state(h1, h2, norb, nelec, ecore, hints, step, in_casscf)
        if not step.gradient_tol:  # v2rdm.CASSCF confirms the irrep once, at its end
            confirm_solver_irrep(self, hints, result)
        self._macro_history.record(result)
        tolerance = result.settings["conv_tol"]
        if ends_a_step and not step.gradient_tol and is_too_loose(tolerance, step):
            warnings.warn(
                f"CASSCF compares energies more finely than the solver's conv_tol of {tolerance:g}, and may "
                "never converge. Raise mc.conv_tol, or lower mc.fcisolver.conv_tol",
                stacklevel=2,
            )
        log = make_logger(self, hints.get("verbose"))
        (log.info if step.pause_at else log.note)(
            "v2RDM (%de+%de, %do)  E = %.10f  error %.0e  %d steps  %.1f s",
            *(*result.hamiltonian.nelec, norb, result.e_tot, result.error_estimate, len(result.history)),
            time.perf_counter() - started,
        )
        return result, ci

    def approx_kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0.0, **hints: Any
    ) -> tuple[float, np.ndarray]:
        """The RDMs in a micro-iteration of CASSCF. Dear ones stay fixed while that works."""
        if not holds_rdms(ci0, norb):
            return FCISolver.kernel(self, h1, h2, norb, nelec, ecore=ecore, **hints)
        step = OrbitalStep(hints.get("tol") or 0.0, is_micro_iteration=True, is_first=False)
        history = self._macro_history
        history.expected_gain = max(history.expected_gain, step.expected_gain)
        if history.struggles or is_cheap(norb, self._options().conditions):
            run = partial(self._state, h1, h2, norb, nelec, ecore, hints, step, in_casscf=True)
            result, ci = coordinator_of(self.comm).lead(run, self._options)
            return result.e_tot, ci
        return self.energy(h1, h2, ci0, norb, nelec) + ecore, ci0

    def _state(
        self,
        h1: Any,
        h2: Any,
        norb: int,
        nelec: Any,
        ecore: float,
        hints: dict,
        step: OrbitalStep,
        in_casscf: bool,
    ) -> tuple[Result, np.ndarray]:
        refuse_other_states(self, hints)
        alpha, beta = with_spin(nelec, self.spin, norb)
        top = top_of_multiplet(alpha, beta, getattr(self, "ss_value", None), norb)
        is_confined = self.orbsym is not None or hints.get("orbsym") is not None  # to a point group, by PySCF
        if in_casscf and not is_confined and is_cheap(norb, self._options().conditions):
            hints = {**hints, "symmetry": False}
        state = result = self._solve(active_integrals(h1, h2, norb, top, ecore), hints, step)
        if in_casscf:
            again = replace(step, is_first=False)
            state = self._macro_history.one_state(
                result, lambda perturbed: self._solve(perturbed, hints, again)
            )
        rdms = state.active_rdms.lowered((top[0] - top[1]) / 2, (alpha - beta) / 2)
        return result, pack(rdms, state._three_rdm)

    def _solve(self, hamiltonian: Hamiltonian, hints: dict[str, Any], step: OrbitalStep) -> Result:
        overruled = _DAVIDSON_HINTS | ({"max_memory"} if self._has_own_memory else set())
        given = (hints.keys() & OPTION_NAMES) - overruled
        options = self._options(**{name: hints[name] for name in given if hints[name] is not None})
        if options.chkfile is not None and step.run is None:
            raise UnsupportedError(
                "a chkfile holds one problem, and each CASSCF step is a new one. v2rdm.CASSCF takes a chkfile"
            )
        log = make_logger(self, hints.get("verbose"))
        quieter = Logger(log.stdout, log.verbose - (log.verbose > WARN))
        session = self._sessions.setdefault(hamiltonian.nelec, Session())
        with lib.with_omp_threads(self.threads):
            return session.solve(
                hamiltonian, options, quieter, warm=self.warm_start, step=step, threads=self.threads
            )
