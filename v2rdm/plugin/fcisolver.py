"""v2RDM as the active-space solver of PySCF's CASCI and CASSCF."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.lib.logger import WARN, Logger

from ..model.errors import UnsupportedError
from ..model.hamiltonian import Hamiltonian, electron_counts
from ..result import Result
from ..run.options import Options
from ..run.session import Session
from .ci_vector import RdmAccess, pack, unpack
from .settings import Configurable, make_logger

_ANY_IRREP = "any"
_CASSCF_TOLERANCE = 1e-7  # the energy change at which CASSCF stops by default
_TIGHTEST, _LOOSEST = 1e-8, 1e-5


class FCISolver(RdmAccess, Configurable):
    """`mc.fcisolver = FCISolver(mol, conditions="PQG")`, with the options of `v2rdm.kernel`.

    It finds the lowest state with S = |M_S|, or with the spin that `fix_spin_` sets. `result` holds the last
    solve, in the active orbitals of that step.
    """

    _keys = {"mol", "nroots", "spin", "orbsym", "wfnsym", "converged", "result", "davidson_only"}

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
        self.mol, self.spin, self.nroots = mol, spin, 1
        self.orbsym = None  # PySCF sets this and lets it go stale, so the symmetry is read from the integrals
        self.result: Result | None = None
        self._wfnsym: Any = None
        self._sessions: dict[tuple[int, int], Session] = {}
        self._expected_gain = 0.0

    @property
    def wfnsym(self) -> Any:
        """Never None, or PySCF would fill in a guess that could not be told from a user's choice."""
        return _ANY_IRREP if self._wfnsym is None else self._wfnsym

    @wfnsym.setter
    def wfnsym(self, irrep: Any) -> None:
        self._wfnsym = irrep
        for solver in getattr(self, "fcisolvers", ()):  # state_average_mix would not pass it on
            solver.wfnsym = irrep

    @property
    def converged(self) -> bool:
        """Whether the last solve converged; for `state_average_mix`, the last solve of every state."""
        if hasattr(self, "fcisolvers"):
            return all(np.all(solver.converged) for solver in self.fcisolvers)
        return self.result is not None and self.result.converged

    @converged.setter
    def converged(self, _: Any) -> None:
        """`state_average_mix` assigns True here, whatever its solvers report."""

    def copy(self) -> "FCISolver":
        duplicate = self.view(type(self))
        duplicate._sessions = {}
        return duplicate

    def kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0.0, **hints: Any
    ) -> tuple[float, np.ndarray]:
        """The energy, with `ecore`, and the RDMs in place of a CI vector.

        The start is the solver's own last solution rather than `ci0`. PySCF's `tol` and `max_cycle` are
        meant for Davidson steps, and are ignored.
        """
        started = time.perf_counter()
        gain, self._expected_gain = self._expected_gain, 0.0
        self.result = None
        self._refuse_other_states(hints)
        alpha, beta = self._electrons(nelec, norb)
        top = self._top_of_multiplet(alpha, beta, norb)
        hamiltonian = Hamiltonian.from_arrays(h1, h2, top, ecore)
        if hamiltonian.norb != norb:
            raise ValueError(f"norb is {norb}, but h1 has {hamiltonian.norb} orbitals")
        log = make_logger(self, hints.get("verbose"))
        result = self._solve(hamiltonian, gain, log)
        rdms = result.active_rdms.lowered((top[0] - top[1]) / 2, (alpha - beta) / 2)
        self.result = result
        log.note(
            "v2RDM (%de+%de, %do)  E = %.10f  error %.0e  %d steps  %.1f s",
            *(*top, norb, result.e_tot, result.error_estimate, len(result.history)),
            time.perf_counter() - started,
        )
        return np.float64(result.e_tot), pack(rdms)  # PySCF's solvent loop calls array methods on it

    def approx_kernel(
        self, h1: Any, h2: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0.0, **hints: Any
    ) -> tuple[float, np.ndarray]:
        """CASSCF's micro-iterations keep the RDMs fixed, so that a macro step costs one solve."""
        if not isinstance(ci0, np.ndarray):
            return FCISolver.kernel(self, h1, h2, norb, nelec, ecore=ecore, **hints)
        self._expected_gain = max(self._expected_gain, hints.get("tol") or 0.0)
        return unpack(ci0, norb).energy(Hamiltonian.from_arrays(h1, h2, nelec, ecore)), ci0

    def _solve(self, hamiltonian: Hamiltonian, expected_gain: float, log: Logger) -> Result:
        options = self._options()
        if options.chkfile is not None:
            raise UnsupportedError("a chkfile holds one problem, and each CASSCF step is a new one")
        # A solve need not be tight while the orbitals still gain far more than its error.
        loose = min(expected_gain / 100, _LOOSEST)
        if options.conv_tol is not None:
            options = replace(options, conv_tol=max(options.conv_tol, loose))
        quieter = Logger(log.stdout, log.verbose - (log.verbose > WARN))
        session = self._sessions.setdefault(hamiltonian.nelec, Session())
        # The expected gain falls below CASSCF's default only if the user has tightened mc.conv_tol.
        default = max(min(expected_gain or np.inf, _CASSCF_TOLERANCE), _TIGHTEST, loose)
        result = session.solve(hamiltonian, options, quieter, warm=self.warm_start, polished_tol=default)
        tolerance = result.settings["conv_tol"]
        if expected_gain and tolerance > max(expected_gain, _CASSCF_TOLERANCE):
            warnings.warn(
                f"CASSCF compares energies more finely than the solver's conv_tol of {tolerance:g}, and may "
                "never converge. Raise mc.conv_tol, or lower mc.fcisolver.conv_tol",
                stacklevel=2,
            )
        return result

    def _refuse_other_states(self, hints: dict[str, Any]) -> None:
        if self.nroots != 1 or hints.get("nroots") not in (None, 1) or hasattr(self, "weights"):
            raise UnsupportedError(
                "v2RDM has no excited states: it finds the lowest state of each spin. "
                "To average over spins, use state_average_mix with one solver for each"
            )
        for irrep in (self.wfnsym, hints.get("wfnsym")):
            if irrep not in (None, _ANY_IRREP):
                raise UnsupportedError(
                    f"v2RDM cannot choose an irrep (wfnsym = {irrep!r}): it finds the lowest state of any. "
                    "Leave wfnsym unset"
                )

    def _electrons(self, nelec: Any, norb: int) -> tuple[int, int]:
        counts = electron_counts(nelec, norb)
        if self.spin is None:
            return counts
        total = sum(counts)
        if (total + self.spin) % 2:
            raise ValueError(
                f"impossible electron count: {total} electrons cannot have spin 2S = {self.spin}"
            )
        return electron_counts(((total + self.spin) // 2, (total - self.spin) // 2), norb)

    def _top_of_multiplet(self, alpha: int, beta: int, norb: int) -> tuple[int, int]:
        """The electrons of the member M_S = S of the multiplet that is wanted."""
        square, total = getattr(self, "ss_value", None), alpha + beta
        if square is None:
            return max(alpha, beta), min(alpha, beta)
        possible = range(abs(alpha - beta), min(total, 2 * norb - total) + 1, 2)
        for unpaired in possible:
            if abs(unpaired * (unpaired + 2) / 4 - square) < 1e-3:
                return (total + unpaired) // 2, (total - unpaired) // 2
        raise ValueError(
            f"fix_spin_ asks for ss = {square:g}, but nelecas = ({alpha}, {beta}) in {norb} orbitals allows "
            f"only S(S+1) = {', '.join(f'{n * (n + 2) / 4:g}' for n in possible)}"
        )
