"""PySCF's CASSCF classes, with the optimiser of this package."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from pyscf import mcscf
from pyscf.mcscf import casci_symm, mc1step, mc1step_symm

from ...model.errors import UnsupportedError
from ...run.options import Options
from ..ci_vector import solvers_of
from ..fcisolver import FCISolver
from ..hooks import with_own_solver
from ..mpi_hooks import led_by_rank_0
from ..outcome import conclude, follow_orbitals
from ..settings import OPTION_NAMES, Movable
from ..state import confirm_irrep
from ..system.frozen import frozen_indices
from ..system.mean_field import on_host
from .run import optimise
from .start import orthonormal_start

# Settings of the micro-iterations of PySCF's optimiser, and of rotations that change nothing here.
_WITHOUT_MEANING = (
    *("max_cycle_micro", "internal_rotation", "with_dep4", "scale_restoration", "small_rot_tol"),
    *("ah_level_shift", "ah_conv_tol", "ah_lindep", "ah_start_tol", "ah_start_cycle", "ah_grad_trust_region"),
    *("ci_response_space", "ci_grad_trust_region", "kf_interval", "kf_trust_region"),
)
# The solver's keywords that are attributes of the CASSCF too. The others have PySCF's meaning there.
_OF_THE_SOLVER = {*OPTION_NAMES, "spin", "warm_start", "threads"}
_OF_THE_SOLVER -= {"conv_tol", "max_cycle", "max_memory", "chkfile"}


def _refusing_frozen(gradients: Callable) -> Callable:
    @wraps(gradients)
    def wrapped(mc: Any, *args: Any, **keywords: Any) -> Any:
        if mc.frozen is not None:
            if frozen_indices(mc.frozen, len(mc._scf.get_ovlp())):
                raise UnsupportedError(
                    "nuclear gradients are not available with frozen orbitals, in which the energy is not "
                    "stationary. Run the CASSCF with frozen=None"
                )
            mc.frozen = None  # PySCF's gradients refuse an empty list too
        return gradients(mc, *args, **keywords)

    return wrapped


class CoupledCASSCF(Movable, mc1step.CASSCF):
    """What `v2rdm.CASSCF` returns."""

    mo_coeff: Any
    max_stepsize = 1.0  # the norm of all the angles of a step
    max_cycle_macro = 100  # each saddle point on the way costs a descent of its own
    _concludes_itself = True  # so the hook on PySCF's `_finalize` does not search the states again

    as_scanner = with_own_solver(mc1step.CASSCF.as_scanner)
    copy = with_own_solver(mc1step.CASSCF.copy)
    nuc_grad_method = _refusing_frozen(mc1step.CASSCF.nuc_grad_method)
    Gradients = nuc_grad_method

    def __init_subclass__(cls) -> None:
        """Density fitting, solvents and averages each make a subclass, with methods of its own."""
        cls.nuc_grad_method = cls.Gradients = _refusing_frozen(cls.nuc_grad_method)
        setattr(cls, "to_gpu", Movable.to_gpu)  # noqa: B010

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_SOLVER:
            return getattr(self.fcisolver, name)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _OF_THE_SOLVER:
            super().__setattr__(name, value)
        elif isinstance(self.fcisolver, FCISolver):
            setattr(self.fcisolver, name, value)
        else:
            raise UnsupportedError(
                f"{name} is an option of v2rdm.FCISolver, and mc.fcisolver is another solver"
            )

    @led_by_rank_0
    def kernel(
        self, mo_coeff: Any = None, ci0: Any = None, callback: Callable | None = None, _kern: Any = None
    ) -> tuple:
        """The total and the active energy, the RDMs as `ci`, the orbitals, and their energies."""
        if mo_coeff is None and self.mo_coeff is None:
            self.mo_coeff = (self._scf if self._scf.mo_coeff is not None else self._scf.run()).mo_coeff
        self.converged = False
        start = orthonormal_start(self, self.mo_coeff if mo_coeff is None else mo_coeff)
        if _kern is None and all(isinstance(solver, FCISolver) for solver in solvers_of(self)):
            self._check_settings()
            return super().kernel(start, ci0, callback, optimise)
        if "max_stepsize" in vars(self):
            return super().kernel(start, ci0, callback, _kern or mc1step.kernel)
        self.max_stepsize = mc1step.CASSCF.max_stepsize  # PySCF's optimiser needs its own, far shorter steps
        try:
            return super().kernel(start, ci0, callback, _kern or mc1step.kernel)
        finally:
            del self.max_stepsize

    def _finalize(self) -> Any:
        conclude(self)
        for solver in solvers_of(self):
            if isinstance(solver, FCISolver):
                confirm_irrep(solver._wfnsym, self._scf, solver.result.mo_coeff, solver.result)
        return super()._finalize()

    def cas_natorb_(self, *args: Any, **keywords: Any) -> tuple:
        returned = super().cas_natorb_(*args, **keywords)
        follow_orbitals(self)
        return returned

    def canonicalize_(self, *args: Any, **keywords: Any) -> tuple:
        returned = super().canonicalize_(*args, **keywords)
        follow_orbitals(self)
        return returned

    def get_grad(self, mo_coeff: Any = None, casdm1_casdm2: Any = None, eris: Any = None) -> np.ndarray:
        """The orbital gradient. A solve that it needs does not replace the result of the run."""
        is_at_the_end = mo_coeff is None and self.converged
        if casdm1_casdm2 is None and is_at_the_end:
            casdm1_casdm2 = self.fcisolver.make_rdm12(self.ci, self.ncas, self.nelecas)
        return mc1step.CASSCF.get_grad(self.copy(), mo_coeff, casdm1_casdm2, eris)

    def mc1step(self, mo_coeff: Any = None, ci0: Any = None, callback: Callable | None = None) -> tuple:
        return self.kernel(mo_coeff, ci0, callback)

    @property
    def _constructor(self) -> Callable:
        return coupled

    def _adopted_orbitals(self, mo_coeff: np.ndarray) -> np.ndarray:
        """Those of a checkpoint, with the labels that this class needs."""
        return mo_coeff

    def _check_settings(self) -> None:
        for solver in solvers_of(self):
            solver.check_sanity()
        if not self.max_stepsize > 0:
            raise ValueError(f"max_stepsize must be positive, not {self.max_stepsize!r}")
        if changed := [name for name in _WITHOUT_MEANING if getattr(self, name) != getattr(type(self), name)]:
            raise UnsupportedError(
                f"v2rdm.CASSCF has an optimiser of its own, which does not use {', '.join(changed)}. "
                "It takes conv_tol, conv_tol_grad, max_cycle_macro, max_stepsize and ah_max_cycle"
            )


class SymAdaptedCoupledCASSCF(CoupledCASSCF, mc1step_symm.SymAdaptedCASSCF):
    """The same within a point group."""

    def _adopted_orbitals(self, mo_coeff: np.ndarray) -> np.ndarray:
        return casci_symm.label_symmetry_(self, mo_coeff)


def coupled(mf: Any, ncas: int, nelecas: Any, ncore: int | None = None, frozen: Any = None) -> CoupledCASSCF:
    """`pyscf.mcscf.CASSCF` of the same arguments, in the classes above."""
    plain = mcscf.CASSCF(on_host(mf), ncas, nelecas, ncore=ncore, frozen=frozen)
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
