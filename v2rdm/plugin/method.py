"""v2RDM as a PySCF method object."""

from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from pyscf.lib.logger import Logger

from ..model.errors import UnsupportedError
from ..model.hamiltonian import transform
from ..result import Result
from ..run.coordinator import coordinator_of
from ..run.options import Options
from ..run.session import Session
from .reference import OnMeanField
from .settings import Configurable, make_logger
from .state import confirm_irrep, refuse_other_states, requested_irrep
from .system.active_space import active_space
from .system.frozen import Frozen
from .system.mean_field import are_orthonormal, as_mean_field, private_copy, without_newton


class V2RDM(OnMeanField, Configurable):
    """A method object like PySCF's CCSD: `V2RDM(mf, conditions="PQG").run()`.

    A run sets `e_tot`, `e_corr`, `e_hf` and `e_lower`, in hartree, and `converged`, `mo_coeff` and `result`.
    The attribute `wfnsym` is accepted if the lowest state has that irrep, and refused otherwise.

    Args:
        mf: An SCF object or a `Mole`.
        conditions: As for `kernel`.
        frozen: As for `kernel`.
        mo_coeff: Orbitals in place of those of the SCF.
        mo_occ: Their occupations, which say which frozen orbitals are filled.
        spin: 2S, in place of the molecule's.
        verbose: PySCF's print level.
        warm_start: Whether each solve starts from the last one.
        **options: Those of `kernel`. Each is also an attribute.
    """

    _keys = {"wfnsym", "result", "e_tot", "e_corr", "e_hf", "e_lower", "converged"}

    def __init__(
        self,
        mf: Any,
        conditions: str = Options.conditions,
        frozen: Frozen = None,
        mo_coeff: np.ndarray | None = None,
        mo_occ: np.ndarray | None = None,
        *,
        spin: int | None = None,
        verbose: int | None = None,
        warm_start: bool = True,
        **options: Any,
    ) -> None:
        self._attach(as_mean_field(mf), frozen, mo_coeff, mo_occ, spin)
        super().__init__(self._scf, verbose, warm_start, conditions=conditions, **options)
        self.wfnsym = None
        self._session = Session()
        self._forget()

    def _forget(self) -> None:
        super()._forget()
        self.e_tot: float | None = None
        self.e_corr: float | None = None
        self.e_hf: float | None = None
        self.e_lower: float | None = None
        self.converged = False

    def kernel(self, mo_coeff: np.ndarray | None = None) -> float:
        """Solve, and return the total energy."""
        if mo_coeff is not None:
            self.mo_coeff = mo_coeff
        result, e_hf = coordinator_of(self.comm).lead(self._run, self._options)
        self._forget()
        self.result, self._shown = result, np.array(result.mo_coeff)
        self.e_tot, self.e_lower, self.converged = result.e_tot, result.e_lower, result.converged
        self.e_hf, self.e_corr = e_hf, result.e_tot - e_hf
        return result.e_tot

    def _run(self) -> tuple[Result, float]:
        """The result and the reference energy."""
        refuse_other_states(self, {})
        mf = self._mean_field()
        self.check_sanity()
        self.dump_flags()
        self._forget()
        options, log = self._options(), make_logger(self, None)
        with lib.with_omp_threads(self.threads):
            space = active_space(mf, self.frozen, options, log, own_orbitals=self._mo_coeff is not None)
            requested_irrep(self.wfnsym, space.reference.mf, space.hamiltonian.nelec)  # refuses a bad name
            solved = self._session.solve(
                space.hamiltonian,
                options,
                log,
                adapted=space.adapted,
                frame=space.frame,
                warm=self.warm_start,
                threads=self.threads,
            )
            confirm_irrep(self.wfnsym, space.reference.mf, space.orbitals, solved)
        result = space.embedded(solved)
        e_hf = self._reference_energy(result, space.reference)
        log.note("E(V2RDM) = %.10f  E_corr = %.10f", result.e_tot, result.e_tot - e_hf)
        return result, e_hf

    def density_fit(self, auxbasis: Any = None, with_df: Any = None) -> "V2RDM":
        """A copy that uses fitted integrals, in the same orbitals."""
        duplicate, mf = self.copy(), without_newton(private_copy(self._scf))
        duplicate._scf = (mf.undo_df() if hasattr(mf, "undo_df") else mf).density_fit(auxbasis, with_df)
        duplicate._forget()
        return duplicate

    def copy(self) -> "V2RDM":
        duplicate = self.view(type(self))
        duplicate._session = Session()
        duplicate._shown = None if self._shown is None else self._shown.copy()
        return duplicate

    def make_rdm1(self, *, ao_repr: bool = False) -> np.ndarray:
        """The spin-summed 1-RDM, frozen orbitals included."""
        return self._represent(self._solved().rdm1, ao_repr)

    def make_rdm2(self, *, ao_repr: bool = False) -> np.ndarray:
        """The spin-summed 2-RDM, `[p,q,r,s] = <p† r† s q>`."""
        return self._represent(self._solved().rdm2, ao_repr)

    def make_rdm3(self, *, ao_repr: bool = False) -> np.ndarray:
        """The spin-summed 3-RDM, `[p,q,r,s,t,u] = <p† r† t† u s q>`, under 3-positivity."""
        return self._represent(self._solved().rdm3, ao_repr)

    def make_rdm1s(self, *, ao_repr: bool = False) -> tuple[np.ndarray, ...]:
        """The alpha and beta 1-RDMs."""
        return tuple(self._represent(part, ao_repr) for part in self._solved().rdm1s)

    def make_rdm2s(self, *, ao_repr: bool = False) -> tuple[np.ndarray, ...]:
        """The alpha-alpha, alpha-beta and beta-beta 2-RDMs."""
        return tuple(self._represent(part, ao_repr) for part in self._solved().rdm2s)

    def spin_square(self) -> tuple[float, float]:
        """<S²> and the multiplicity 2S + 1."""
        return self._solved().active_rdms.spin_square()

    def natural_orbitals(self) -> tuple[np.ndarray, np.ndarray]:
        """The occupations, largest first, and the orbitals' AO coefficients as columns."""
        occupations, rotation = np.linalg.eigh(-self.make_rdm1())
        return -occupations, self._solved().mo_coeff @ rotation

    def dip_moment(self, unit: str = "Debye", verbose: int | Logger | None = None) -> np.ndarray:
        """The dipole moment about the origin, in Debye or, with `unit="AU"`, atomic units."""
        density = self.make_rdm1(ao_repr=True)
        if not self.mol.natm or len(density) != self.mol.nao:
            raise UnsupportedError("a model Hamiltonian has no dipole integrals")
        if not are_orthonormal(self._solved().mo_coeff, self._scf.get_ovlp()):
            raise ValueError("the molecule was changed after the run: call reset(), and run it again")
        return scf.hf.dip_moment(self.mol, density, unit=unit, verbose=make_logger(self, verbose))

    def analyze(self, verbose: int | Logger | None = None) -> tuple[Any, np.ndarray | None]:
        """Print a summary of the state, and return ((Mulliken populations, charges), dipole moment)."""
        log, result = make_logger(self, verbose), self._solved()
        log.note(
            "E(V2RDM) = %.10f  lower bound = %.10f  %s", result.e_tot, result.e_lower, result.status.value
        )
        log.note("<S^2> = %.6f  2S+1 = %.6f", *self.spin_square())
        log.note("Natural occupations %s", " ".join(f"{value:.6f}" for value in self.natural_orbitals()[0]))
        density = self.make_rdm1(ao_repr=True)
        if not self.mol.natm or len(density) != self.mol.nao:
            return (np.diag(density @ self._scf.get_ovlp()), None), None
        return scf.hf.mulliken_pop(self.mol, density, verbose=log), self.dip_moment(verbose=log)

    def as_scanner(self) -> "Scanner":
        """A function from a molecule or a geometry to its energy. Each call starts from the last one."""
        return self if isinstance(self, Scanner) else Scanner(self)

    def nuc_grad_method(self) -> None:
        raise UnsupportedError("for nuclear gradients, use v2rdm.FCISolver in mcscf.CASSCF or mcscf.CASCI")

    Gradients = nuc_grad_method

    def _solved(self) -> Result:
        if self.result is None:
            raise RuntimeError("there is no result yet: call run() or kernel() first")
        return self.result

    def _represent(self, rdm: np.ndarray, ao_repr: bool) -> np.ndarray:
        return transform(rdm, np.asarray(self._solved().mo_coeff).T) if ao_repr else rdm.copy()


class Scanner(V2RDM, lib.SinglePointScanner):
    def __init__(self, method: V2RDM) -> None:
        if method._options().chkfile is not None:
            raise UnsupportedError("a chkfile holds one problem, so a scanner cannot use one")
        self.__dict__.update(method.copy().__dict__)
        self._scf = private_copy(method._scf).as_scanner()

    def __call__(self, mol_or_geom: Any) -> float:
        is_molecule = isinstance(mol_or_geom, gto.MoleBase)
        self.reset(mol_or_geom if is_molecule else self.mol.set_geom_(mol_or_geom, inplace=False))
        self._scf(self.mol)
        self._outdated = None
        return self.kernel()
