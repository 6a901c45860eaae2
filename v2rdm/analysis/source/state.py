"""One state, as the analyses see it, whether it came as a result or as a CASSCF or CASCI object."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import ao2mo, gto
from pyscf.fci.direct_spin1 import FCIBase
from pyscf.mcscf.casci import CASCI, CASBase
from pyscf.mcscf.df import _DFHessianCASSCF
from pyscf.mcscf.ucasci import UCASBase

from ...model.errors import UnsupportedError
from ...model.hamiltonian import Hamiltonian, real_array
from ...model.rdms import Embedding, Rdms
from ...plugin.ci_vector import RdmAccess, is_no_vector
from ...plugin.fcisolver import FCISolver
from ...plugin.method import V2RDM
from ...plugin.one_state import DEFAULT_TOLERANCE
from ...plugin.settings import OPTION_NAMES
from ...result import Result
from ...run.options import Options
from .accuracy import Accuracy
from .consistency import inconsistency
from .integrals import CasIntegrals
from .molecule import rebuilt_molecule

_PYSCF_TOLERANCE = 1e-8  # of its FCI solver inside a CASCI or CASSCF
_SPIN_TOLERANCE = 1e-2
_LOOSEST_ERROR = 1e-3  # hartree, which is the loosest default of conv_tol


class State(ABC):
    """`one` and `two` are the spin-summed RDMs of the active orbitals, which `hamiltonian` describes."""

    hamiltonian: Hamiltonian
    one: np.ndarray
    two: np.ndarray
    embedding: Embedding
    mo_coeff: np.ndarray | None
    accuracy: Accuracy
    max_memory: float | None
    _rdms: Rdms | None = None

    @abstractmethod
    def spin_resolved(self) -> Rdms: ...

    def spin_densities(self) -> tuple[np.ndarray, np.ndarray]:
        return self.spin_resolved().one

    @property
    @abstractmethod
    def options(self) -> Options | None:
        """Those of the SDP that gave the RDMs. None if they come from a wave function."""

    @property
    def tolerance(self) -> float:
        return (self.options and self.options.conv_tol) or DEFAULT_TOLERANCE

    def with_rdms(self, rdms: Rdms, accuracy: Accuracy) -> "State":
        """Another state of the same Hamiltonian."""
        other = copy(self)
        other._rdms, other.accuracy = rdms, accuracy
        other.one, other.two = rdms.spin_summed_one(), rdms.spin_summed_two()
        return other

    @abstractmethod
    def molecule(self) -> gto.Mole | None:
        """The molecule whose basis functions are the rows of `mo_coeff`. A model has none."""

    def active_energy(self) -> float:
        return float(np.vdot(self.hamiltonian.h1, self.one) + np.vdot(self.hamiltonian.eri, self.two) / 2)

    def twice_spin(self, method: str) -> int:
        """2S, provided that the state has a definite spin."""
        electrons = round(np.trace(self.one))
        square = electrons * (4 - electrons) / 4 - np.einsum("pqqp", self.two) / 2
        parity = electrons % 2
        twice = parity + 2 * round((np.sqrt(max(1 + 4 * square, 1)) - 1 - parity) / 2)
        if abs(square - twice * (twice + 2) / 4) > _SPIN_TOLERANCE:
            raise UnsupportedError(
                f"{method} needs a state of definite spin, and this one has <S^2> = {square:.3f}. "
                "Use mc.fix_spin_"
            )
        return twice


class ResultState(State):
    def __init__(self, result: Result) -> None:
        self._result, self.hamiltonian, self.mo_coeff = result, result.hamiltonian, result.mo_coeff
        self.one, self.two = result.active_rdms.spin_summed_one(), result.active_rdms.spin_summed_two()
        self.embedding = Embedding(len(result.rdm1), result.frozen_occupied, result.frozen_virtual)
        self.accuracy, self.max_memory = Accuracy.of_result(result), result.settings.get("max_memory")

    def spin_resolved(self) -> Rdms:
        return self._rdms or self._result.active_rdms

    @property
    def options(self) -> Options:
        return _options_of(self._result)

    def molecule(self) -> gto.Mole | None:
        return rebuilt_molecule(self._result.molecule, self.mo_coeff)


class CasState(State):
    mo_coeff: np.ndarray

    def __init__(self, mc: CASBase, method: str) -> None:
        _check_supported(mc, method)
        if isinstance(mc, _DFHessianCASSCF):  # its fitted integrals are no part of the Hamiltonian
            mc = mc.undo_df()
        self.mc, self.max_memory = mc, mc.max_memory
        self.mo_coeff = real_array(mc.mo_coeff, "mo_coeff")
        self.integrals = CasIntegrals(mc)
        self._arguments = (mc.ci, mc.ncas, mc.nelecas)
        self.one, self.two = _spin_summed_rdms(mc, method)
        total = self.mo_coeff.shape[1]
        self.embedding = Embedding(total, range(mc.ncore), range(mc.ncore + mc.ncas, total))
        self.accuracy = _cas_accuracy(mc)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:  # type: ignore[override]
        h1, ecore = self.mc.get_h1eff(self.mo_coeff)
        eri = ao2mo.restore(1, self.mc.get_h2eff(self.mo_coeff), self.mc.ncas)
        return Hamiltonian.from_arrays(h1, eri, self.mc.nelecas, ecore)

    def spin_resolved(self) -> Rdms:
        return self._rdms or Rdms(*self._solver_method("make_rdm12s")(*self._arguments))

    def spin_densities(self) -> tuple[np.ndarray, np.ndarray]:
        return self._rdms.one if self._rdms else self._solver_method("make_rdm1s")(*self._arguments)

    @property
    def options(self) -> Options | None:
        solver = self.mc.fcisolver
        if not isinstance(solver, FCISolver):
            return None
        if solver.result is None:
            return replace(solver._options(), comm=None)
        return _options_of(solver.result)

    def molecule(self) -> gto.Mole | None:
        mol = self.mc.mol
        return mol if mol.natm and mol.nao == len(self.mo_coeff) else None

    def _solver_method(self, name: str) -> Any:
        if not hasattr(self.mc.fcisolver, name):
            raise UnsupportedError(f"this analysis needs {name}, which the active-space solver lacks")
        return getattr(self.mc.fcisolver, name)


def as_state(source: Any, method: str) -> State:
    """`method` is the caller's name, for messages."""
    if isinstance(source, V2RDM | FCISolver):
        if source.result is None:
            raise ValueError(f"{method} needs a finished calculation: call run() or kernel() first")
        source = source.result
    if not isinstance(source, Result | CASBase):
        raise TypeError(f"{method} takes a Result or a finished CASSCF or CASCI, not {type(source).__name__}")
    state = ResultState(source) if isinstance(source, Result) else CasState(source, method)
    if isinstance(state, CasState):
        energy = state.hamiltonian.ecore + state.active_energy()
        if sign := inconsistency(state.mc, energy, state.accuracy.noise):
            raise ValueError(
                f"{method}: {sign}. Were the molecule, mo_coeff, ci or the integrals changed after the run? "
                "Then run it again"
            )
    _check_converged(state, method)
    return state


def _check_converged(state: State, method: str) -> None:
    """A solve that has stopped short counts as one to the tolerance that it has reached."""
    if isinstance(state, CasState) and not state.mc.converged:
        only_the_solve = isinstance(state.mc, CASCI) and isinstance(state.mc.fcisolver, FCISolver)
        if not only_the_solve or state.accuracy.converged:
            raise ValueError(
                f"{method}: the calculation has not converged. Run it further, or run a CASCI in its orbitals"
            )
    if not state.accuracy.converged and not state.accuracy.energy_error <= _LOOSEST_ERROR:
        raise ValueError(
            f"{method}: the solve has not converged: its error is {state.accuracy.energy_error:.1e} Eh, "
            f"and RDMs can be analysed up to {_LOOSEST_ERROR:g} Eh. Run it further"
        )


def _check_supported(mc: CASBase, method: str) -> None:
    if isinstance(mc, UCASBase):
        raise UnsupportedError(f"{method} needs one set of orbitals for both spins, not UCASSCF or UCASCI")
    if not isinstance(mc.mol, gto.Mole):
        raise UnsupportedError(f"{method} does not support periodic systems")
    if mc.ci is None and mc.e_cas is None:  # some solvers keep their state to themselves
        raise ValueError(f"{method} needs a finished calculation: call run() or kernel() first")
    if hasattr(mc, "weights") or isinstance(mc.ci, list | tuple) or np.ndim(mc.e_tot):
        raise UnsupportedError(
            f"{method} treats one state, not a state average or several roots. "
            "Run a CASCI for that state in the same orbitals"
        )


def _spin_summed_rdms(mc: CASBase, method: str) -> tuple[np.ndarray, np.ndarray]:
    if mc.ci is None and isinstance(mc.fcisolver, FCIBase | RdmAccess):
        raise ValueError(
            f"{method} needs mc.ci, which is None. A chkfile holds it only with chk_ci=True: "
            "call kernel() again from the restored orbitals"
        )
    if not isinstance(mc.fcisolver, RdmAccess) and is_no_vector(mc.ci, mc.ncas, mc.nelecas):
        raise ValueError(
            f"{method}: mc.ci holds the RDMs of v2RDM, so mc.fcisolver must be a v2rdm.FCISolver"
        )
    misfit = ValueError(
        f"{method}: mc.ci is no state of this solver with {mc.nelecas} electrons in {mc.ncas} orbitals. "
        "Were ci, fcisolver or the active space changed after the run?"
    )
    try:
        one, two = mc.fcisolver.make_rdm12(mc.ci, mc.ncas, mc.nelecas)
    except AssertionError:  # how PySCF's solvers report a vector of another size
        raise misfit from None
    if abs(np.trace(one) - np.sum(mc.nelecas)) > 0.5:
        raise misfit
    if np.shape(mc.mo_coeff)[0] != len(mc._scf.get_ovlp()):
        raise ValueError(f"{method}: mo_coeff does not fit the basis set. Was that changed after the run?")
    return real_array(one, "an RDM"), real_array(two, "an RDM")


def _options_of(result: Result) -> Options:
    """For a solve in this process alone, which leaves the run's checkpoint as it is."""
    names = result.settings.keys() & set(OPTION_NAMES) - {"chkfile", "comm"}
    return Options(**{name: result.settings[name] for name in names})


def _cas_accuracy(mc: CASBase) -> Accuracy:
    solver = mc.fcisolver
    if isinstance(solver, FCISolver) and solver.result is not None:
        accuracy = Accuracy.of_result(solver.result)
    else:
        accuracy = Accuracy(getattr(solver, "conv_tol", None) or _PYSCF_TOLERANCE)
    return replace(accuracy, energy_error=max(accuracy.energy_error, getattr(mc, "conv_tol", 0.0)))
