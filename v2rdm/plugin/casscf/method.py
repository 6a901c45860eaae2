"""PySCF's CASSCF classes, with the optimiser of this package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import mcscf
from pyscf.mcscf import casci_symm, mc1step, mc1step_symm

from ...model.errors import UnsupportedError
from ...run.options import Options
from ..ci_vector import solvers_of
from ..fcisolver import FCISolver
from ..state import confirm_irrep
from .optimiser import optimise

# Settings of the micro-iterations of PySCF's optimiser, and of rotations that change nothing here.
_WITHOUT_MEANING = (
    *("max_cycle_micro", "internal_rotation", "with_dep4", "scale_restoration", "small_rot_tol"),
    *("ah_level_shift", "ah_conv_tol", "ah_lindep", "ah_start_tol", "ah_start_cycle", "ah_grad_trust_region"),
    *("ci_response_space", "ci_grad_trust_region", "kf_interval", "kf_trust_region"),
)


class CoupledCASSCF(mc1step.CASSCF):
    """What `v2rdm.CASSCF` returns."""

    mo_coeff: Any
    max_stepsize = 1.0  # the norm of all the angles of a step

    def kernel(
        self, mo_coeff: Any = None, ci0: Any = None, callback: Callable | None = None, _kern: Any = None
    ) -> tuple:
        """The total and the active energy, the RDMs as `ci`, the orbitals, and their energies."""
        are_ours = all(isinstance(solver, FCISolver) for solver in solvers_of(self))
        if _kern is None and are_ours:
            self._refuse_what_has_no_meaning()
        if mo_coeff is None and self.mo_coeff is None:
            self.mo_coeff = (self._scf if self._scf.mo_coeff is not None else self._scf.run()).mo_coeff
        self.converged = False

        def checked(*arguments: Any, **keywords: Any) -> tuple:
            converged, *rest = (_kern or (optimise if are_ours else mc1step.kernel))(*arguments, **keywords)
            if are_ours:
                self._confirm_irreps(mo_coeff=rest[3])
            return bool(converged and np.all(self.fcisolver.converged)), *rest

        return super().kernel(mo_coeff, ci0, callback, checked)

    def mc1step(self, mo_coeff: Any = None, ci0: Any = None, callback: Callable | None = None) -> tuple:
        return self.kernel(mo_coeff, ci0, callback)

    @property
    def _constructor(self) -> Callable:
        return coupled

    def _adopted_orbitals(self, mo_coeff: np.ndarray) -> np.ndarray:
        """Those of a checkpoint, with the labels that this class needs."""
        return mo_coeff

    def _confirm_irreps(self, mo_coeff: np.ndarray) -> None:
        active = mo_coeff[:, self.ncore : self.ncore + self.ncas]
        for solver in solvers_of(self):
            confirm_irrep(solver._wfnsym, self._scf, active, solver.result)

    def _refuse_what_has_no_meaning(self) -> None:
        if changed := [name for name in _WITHOUT_MEANING if getattr(self, name) != getattr(type(self), name)]:
            raise UnsupportedError(
                f"v2rdm.CASSCF has an optimiser of its own, which does not use {', '.join(changed)}. "
                "It takes conv_tol, conv_tol_grad, max_cycle_macro, max_stepsize and ah_max_cycle"
            )
        if len(solvers := solvers_of(self)) > 1 and any(solver.chkfile is not None for solver in solvers):
            raise UnsupportedError("a chkfile holds one state, so a state_average_mix cannot use one")


class SymAdaptedCoupledCASSCF(CoupledCASSCF, mc1step_symm.SymAdaptedCASSCF):
    """The same within a point group."""

    def _adopted_orbitals(self, mo_coeff: np.ndarray) -> np.ndarray:
        return casci_symm.label_symmetry_(self, mo_coeff)


def coupled(mf: Any, ncas: int, nelecas: Any, ncore: int | None = None, frozen: Any = None) -> CoupledCASSCF:
    """`pyscf.mcscf.CASSCF` of the same arguments, in the classes above."""
    plain = mcscf.CASSCF(mf, ncas, nelecas, ncore=ncore, frozen=frozen)
    kind = SymAdaptedCoupledCASSCF if isinstance(plain, mc1step_symm.SymAdaptedCASSCF) else CoupledCASSCF
    mc = kind(plain._scf, ncas, nelecas, ncore, frozen)
    return mcscf.density_fit(mc, with_df=plain.with_df) if hasattr(plain, "with_df") else mc


def CASSCF(
    mf: Any,
    ncas: int,
    nelecas: int | tuple[int, int],
    conditions: str = Options.conditions,
    *,
    ncore: int | None = None,
    frozen: Any = None,
    **options: Any,
) -> CoupledCASSCF:
    """A PySCF CASSCF object that optimises the orbitals and the v2RDM solution together.

    Args:
        mf: An SCF object or a `Mole`, as for `pyscf.mcscf.CASSCF`.
        ncas: The number of active orbitals.
        nelecas: The active electrons, as a total or as (alpha, beta).
        conditions: As for `v2rdm.kernel`.
        ncore: The number of doubly occupied orbitals, if it is not what `nelecas` leaves.
        frozen: The orbitals that are not optimised, as a count or a list.
        **options: Those of `v2rdm.FCISolver`. A `chkfile` saves the orbitals and the solver's state
            together, and the same call resumes from it.

    Returns:
        An object to `run()`. Its `converged` is true if the orbitals and the last solve have both converged,
        and `fcisolver.result` is that solve's `Result`.
    """
    mc = coupled(mf, ncas, nelecas, ncore, frozen)
    mc.fcisolver = FCISolver(mc.mol, conditions, **options)
    if options.get("verbose") is not None:  # PySCF hands its own log to the solver
        mc.verbose = mc.fcisolver.verbose
    return mc
