"""What stands in for a CI vector in CASCI and CASSCF: the RDMs, flattened into one array.

PySCF discards a `ci` that is not an array, and can copy or store one that is.
"""

from math import comb, prod
from typing import Any, NoReturn

import numpy as np

from ..model.errors import UnsupportedError
from ..model.hamiltonian import Hamiltonian, electron_counts
from ..model.rdms import Rdms

_NO_WAVE_FUNCTION = (
    "v2RDM gives the 1- and 2-RDMs and no wave function, so it cannot serve newton(), NEVPT2, "
    "transition properties, or the gradients of MC-PDFT and of one state of an average"
)


def pack(rdms: Rdms) -> np.ndarray:
    return np.concatenate([part.ravel() for part in (*rdms.one, *rdms.two)])


def holds_rdms(ci: Any, norb: int) -> bool:
    return isinstance(ci, np.ndarray) and ci.shape == (2 * norb**2 + 3 * norb**4,)


def is_no_vector(ci: Any, norb: int, nelec: Any) -> bool:
    """Whether `ci` holds RDMs, and cannot be a CI vector that happens to have their size."""
    return holds_rdms(ci, norb) and ci.size != prod(comb(norb, n) for n in electron_counts(nelec, norb))


def unpack(ci: Any, norb: int) -> Rdms:
    if not holds_rdms(ci, norb):
        raise UnsupportedError(
            f"ci does not hold the RDMs of {norb} orbitals from a run. {_NO_WAVE_FUNCTION}"
        )
    one, two = np.split(ci.copy(), [2 * norb**2])
    alpha, beta = one.reshape(2, norb, norb)
    same_alpha, mixed, same_beta = two.reshape(3, norb, norb, norb, norb)
    return Rdms((alpha, beta), (same_alpha, mixed, same_beta))


def active_integrals(h1: Any, h2: Any, norb: int, nelec: Any, ecore: float = 0.0) -> Hamiltonian:
    hamiltonian = Hamiltonian.from_arrays(h1, h2, nelec, ecore)
    if hamiltonian.norb != norb:
        raise ValueError(f"norb is {norb}, but h1 has {hamiltonian.norb} orbitals")
    return hamiltonian


def _unordered(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    return two + np.einsum("ps,qr->pqrs", one, np.eye(len(one)))


class RdmAccess:
    """The part of PySCF's `fcisolver` contract that reads a `ci`."""

    def make_rdm1(self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None) -> np.ndarray:
        return unpack(ci, norb).spin_summed_one()

    def make_rdm1s(self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None) -> tuple:
        return unpack(ci, norb).one

    def make_rdm2(
        self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None, reorder: bool = True
    ) -> np.ndarray:
        return self.make_rdm12(ci, norb, nelec, reorder=reorder)[1]

    def make_rdm12(
        self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None, reorder: bool = True
    ) -> tuple:
        """With `reorder=False`, the 2-RDM is `<p† q r† s>`."""
        rdms = unpack(ci, norb)
        one, two = rdms.spin_summed_one(), rdms.spin_summed_two()
        return one, two if reorder else _unordered(one, two)

    def make_rdm12s(
        self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None, reorder: bool = True
    ) -> tuple:
        rdms = unpack(ci, norb)
        if reorder:
            return rdms.one, rdms.two
        (alpha, beta), (same_alpha, mixed, same_beta) = rdms.one, rdms.two
        return rdms.one, (_unordered(alpha, same_alpha), mixed, _unordered(beta, same_beta))

    def energy(
        self, h1e: Any, eri: Any, ci: np.ndarray, norb: int, nelec: Any, link_index: Any = None
    ) -> float:
        return unpack(ci, norb).energy(active_integrals(h1e, eri, norb, nelec))

    def spin_square(self, ci: np.ndarray, norb: int, nelec: Any = None) -> tuple[float, float]:
        return unpack(ci, norb).spin_square()

    def transform_ci_for_orbital_rotation(
        self, ci: np.ndarray, norb: int, nelec: Any, u: np.ndarray
    ) -> np.ndarray:
        return pack(unpack(ci, norb).rotated(u))

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnsupportedError(_NO_WAVE_FUNCTION)

    absorb_h1e = contract_2e = make_hdiag = gen_linkstr = _refuse
    contract_1e = contract_ss = pspace = get_init_guess = make_rdm123s = make_rdm1234s = _refuse
    trans_rdm1 = trans_rdm1s = trans_rdm12 = trans_rdm12s = _refuse
    make_rdm123 = make_rdm1234 = nevpt_intermediate = _make_dm123 = _refuse
