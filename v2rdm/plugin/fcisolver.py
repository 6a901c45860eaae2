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
from ..run.heartbeat import Heartbeat
from ..run.options import Options, UnknownOptionError
from ..run.orbital_step import OrbitalStep
from ..run.session import Session
from ..run.tolerance import is_too_loose
from .ci_vector import RdmAccess, active_integrals, holds_rdms, pack, unpack
from .hooks import install_basic_hooks, install_solver_hooks
from .mpi_hooks import install_mpi_hooks
from .one_state import one_state
from .orbital_steps import MacroHistory, is_cheap
from .outcome import rotated
from .settings import OPTION_NAMES, SHARED_NAMES, Configurable, make_logger
from .state import ANY_IRREP, confirm_solver_irrep, refuse_other_states, top_of_multiplet, with_spin

_LEAST_GRANT = 400  # MB that CASCI leaves its solver in any case
_DAVIDSON_HINTS = {"max_cycle", "lindep", "max_space", "davidson_only", "pspace_size", "link_index"}
_KNOWN_HINTS = {*OPTION_NAMES, *_DAVIDSON_HINTS, "tol", "verbose", "nroots", "orbsym", "wfnsym", "envs"}


class FCISolver(RdmAccess, Configurable):
    """An active-space solver for PySCF's CASCI and CASSCF: `mc.fcisolver = FCISolver(mol, "PQG")`.

    It finds the lowest state with S = |M_S|, or with the spin that `fix_spin_` sets. `result` holds the last
    solve, in the active orbitals, and for a `state_average_mix` a list with one for each state. The first
    `kernel` wraps some functions of PySCF for the whole process, so that they can read its `ci`.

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
        install_basic_hooks()
        self.mol = mol
        self.spin = spin
        self.orbsym = None  # PySCF sets this and lets it go stale, so the symmetry is read from the integrals
        self.result: Any = None
        self.norb: int | None = None
        self.nelec: tuple[int, int] | None = None
        self.eci: float | None = None
        self.ci: np.ndarray | None = None
        self._wfnsym: Any = None
        self._has_own_memory = options.get("max_memory") is not None
        self._sessions: dict[tuple[int, int], Session] = {}
        self._macro_history = MacroHistory()
        self._used_chkfile: Any = None  # that of a `v2rdm.CASSCF` run which has ended
        self._rotation: tuple[np.ndarray, np.ndarray] | None = None  # of `ci` by PySCF, and the new `ci`
        self._singled_out: tuple[np.ndarray, np.ndarray] | None = None  # a `ci`, and that of one state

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
        install_basic_hooks()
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
        duplicate._sessions = {}
        duplicate._macro_history = MacroHistory()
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
        install_solver_hooks()
        self.result = self.eci = self.ci = None
        run = partial(self._kernel, h1, h2, norb, nelec, ci0, ecore, hints)
        return self._keep(coordinator_of(hints.get("comm", self.comm)).lead(run, self._options), nelec)

    def _kernel(self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any, ecore: float, hints: dict) -> Result:
        started = time.perf_counter()
        self.check_sanity()
        if unknown := sorted(hints.keys() - _KNOWN_HINTS):
            raise UnknownOptionError(
                f"unknown option {unknown[0]!r}: FCISolver.kernel takes {', '.join(OPTION_NAMES)}"
            )
        # CASCI packs its integrals, and CASSCF does not.
        ends_a_step = holds_rdms(ci0, norb) and np.ndim(h2) == 4
        step = OrbitalStep(self._macro_history.expected_gain, hints.get("tol"), is_first=not ends_a_step)
        self._macro_history.expected_gain = 0.0
        if not ends_a_step:
            self._macro_history = MacroHistory()
        if (grant := hints.get("max_memory") or 0) >= _LEAST_GRANT:
            hints["max_memory"] = round(grant + lib.current_memory()[0], -1)  # CASCI subtracts what is in use
        result = self._state(active_integrals(h1, h2, norb, nelec, ecore), hints, step, in_casscf=ends_a_step)
        confirm_solver_irrep(self, hints, result)
        self._macro_history.record(result)
        tolerance = result.settings["conv_tol"]
        if ends_a_step and is_too_loose(tolerance, step):
            warnings.warn(
                f"CASSCF compares energies more finely than the solver's conv_tol of {tolerance:g}, and may "
                "never converge. Raise mc.conv_tol, or lower mc.fcisolver.conv_tol",
                stacklevel=2,
            )
        make_logger(self, hints.get("verbose")).note(
            "v2RDM (%de+%de, %do)  E = %.10f  error %.0e  %d steps  %.1f s",
            *(*result.hamiltonian.nelec, norb, result.e_tot, result.error_estimate, len(result.history)),
            time.perf_counter() - started,
        )
        return result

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
            hamiltonian = active_integrals(h1, h2, norb, nelec, ecore)
            run = partial(self._state, hamiltonian, hints, step, in_casscf=True)
            result = coordinator_of(self.comm).lead(run, self._options)
            return result.e_tot, self._ci_of(result, nelec)
        return self.energy(h1, h2, ci0, norb, nelec) + ecore, ci0

    def transform_ci_for_orbital_rotation(
        self, ci: np.ndarray, norb: int, nelec: Any, u: np.ndarray
    ) -> np.ndarray:
        transformed = super().transform_ci_for_orbital_rotation(ci, norb, nelec, u)
        if ci is self.ci:
            self._rotation = np.array(u), transformed
        return transformed

    def _follow_rotation(self, adopted: list[np.ndarray]) -> None:
        """Turn the result too, if the calculation has adopted the `ci` of the last rotation."""
        if self._rotation is not None and any(ci is self._rotation[1] for ci in adopted):
            self.result = rotated(self.result, self._rotation[0])
            self.ci = self._rotation[1]
        self._rotation = None

    def _state(self, active: Hamiltonian, hints: dict, step: OrbitalStep, in_casscf: bool) -> Result:
        """A solve for PySCF's own CASCI or CASSCF."""
        overruled = _DAVIDSON_HINTS | ({"max_memory"} if self._has_own_memory else set())
        given = (hints.keys() & OPTION_NAMES) - overruled
        options = self._options(**{name: hints[name] for name in given if hints[name] is not None})
        if options.chkfile not in (None, self._used_chkfile):
            raise UnsupportedError(
                "a chkfile holds one problem, and each CASSCF step is a new one. v2rdm.CASSCF takes a chkfile"
            )
        options = replace(options, chkfile=None)
        is_confined = self.orbsym is not None or hints.get("orbsym") is not None  # to a point group, by PySCF
        if in_casscf and not is_confined and is_cheap(active.norb, options.conditions):
            options = replace(options, symmetry=False)
        log = make_logger(self, hints.get("verbose"))
        with Heartbeat(log, "v2RDM is solving the active space"):
            result = self._solve(self._top_member(active, hints), options, step, log)
            if not in_casscf:
                return result
            again = replace(step, is_first=False)
            return self._macro_history.one_state(
                result, lambda perturbed: self._solve(perturbed, options, again, log)
            )

    def _top_member(self, active: Hamiltonian, hints: dict) -> Hamiltonian:
        """With the electrons of M_S = S, for the state that this solver is asked for."""
        refuse_other_states(self, hints)
        alpha, beta = with_spin(active.nelec, self.spin, active.norb)
        top = top_of_multiplet(alpha, beta, getattr(self, "ss_value", None), active.norb)
        return replace(active, nelec=top)

    def _solve(
        self,
        hamiltonian: Hamiltonian,
        options: Options,
        step: OrbitalStep,
        log: Logger,
        session: Session | None = None,
    ) -> Result:
        quieter = Logger(log.stdout, log.verbose - (log.verbose > WARN))
        session = session or self._sessions.setdefault(hamiltonian.nelec, Session())
        with lib.with_omp_threads(self.threads):
            return session.solve(
                hamiltonian, options, quieter, warm=self.warm_start, step=step, threads=self.threads
            )

    def _keep(self, result: Result, nelec: Any) -> tuple[float, np.ndarray]:
        """Make this the last solve, and return its energy and its `ci`."""
        self.result = result
        self.norb = result.hamiltonian.norb
        self.nelec = with_spin(nelec, self.spin, self.norb)
        self.eci = np.float64(result.e_tot)  # PySCF's solvent loop calls array methods on it
        self.ci = self._ci_of(result, nelec)
        return self.eci, self.ci

    def _ci_of(self, result: Result, nelec: Any) -> np.ndarray:
        """The member of the multiplet that has these electrons."""
        alpha, beta = with_spin(nelec, self.spin, result.hamiltonian.norb)
        top = result.hamiltonian.nelec
        rdms = result.active_rdms.lowered((top[0] - top[1]) / 2, (alpha - beta) / 2)
        return pack(rdms, result._three_rdm)

    def _of_one_state(self, mc: Any, ci: Any, method: str) -> Any:
        """`ci`, or if it mixes a degenerate level in the orbitals of `mc`, that of one of its states."""
        if not holds_rdms(ci, mc.ncas):
            return ci
        if self._singled_out is None or not np.array_equal(self._singled_out[0], ci):
            h1, ecore = mc.get_h1eff()
            active = self._top_member(active_integrals(h1, mc.get_h2eff(), mc.ncas, mc.nelecas, ecore), {})
            options = self._options()
            if self.result is not None:
                options = replace(options, conv_tol=self.result.settings["conv_tol"])
            rdms = unpack(ci, mc.ncas)
            found = one_state(active, rdms.spin_summed_one(), rdms.spin_summed_two(), options, method)
            self._singled_out = ci, self._ci_of(found.result, mc.nelecas) if found else ci
        return self._singled_out[1]
