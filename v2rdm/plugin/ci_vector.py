"""What stands in for a CI vector in CASCI and CASSCF: the RDMs, flattened into one array.

PySCF discards a `ci` that is not an array, and can copy or store one that is.
"""

from math import comb, prod
from typing import Any, NoReturn

import numpy as np

from ..model.errors import UnsupportedError
from ..model.hamiltonian import Hamiltonian, electron_counts
from ..model.rdms import Rdms
from ..model.three_rdm import ThreeRdm, required

_NO_WAVE_FUNCTION = (
    "v2RDM gives the 1- and 2-RDMs, under 3POS the spin-summed 3-RDM too, and no wave function, so it cannot "
    "serve newton(), NEVPT2, transition properties, or the gradients of MC-PDFT and of one averaged state"
)
_THREE_RDM_FOLLOWS = 3.0  # no normalised CI vector holds this number


def pack(rdms: Rdms, three: ThreeRdm | None = None) -> np.ndarray:
    more = (_THREE_RDM_FOLLOWS, three.orbitals, three.labels, three.elements) if three else ()
    return np.concatenate([np.ravel(part) for part in (*rdms.one, *rdms.two, *more)])


def _length(norb: int) -> int:
    return 2 * norb**2 + 3 * norb**4


def holds_rdms(ci: Any, norb: int) -> bool:
    is_flat = isinstance(ci, np.ndarray) and ci.ndim == 1 and len(ci) >= _length(norb)
    return is_flat and ci[_length(norb) :][:1].tolist() in ([], [_THREE_RDM_FOLLOWS])


def unpack_three(ci: np.ndarray, norb: int) -> ThreeRdm | None:
    orbitals, labels, elements = np.split(ci[_length(norb) + 1 :], [norb**2, norb**2 + norb])
    return ThreeRdm(orbitals.reshape(norb, norb), labels.astype(int), elements) if len(labels) else None


def is_no_vector(ci: Any, norb: int, nelec: Any) -> bool:
    """Whether `ci` holds RDMs, and cannot be a CI vector that happens to have their size."""
    return holds_rdms(ci, norb) and ci.size != prod(comb(norb, n) for n in electron_counts(nelec, norb))


def unpack(ci: Any, norb: int) -> Rdms:
    if not holds_rdms(ci, norb):
        raise UnsupportedError(
            f"ci does not hold the RDMs of {norb} orbitals from a run. {_NO_WAVE_FUNCTION}"
        )
    one, two = np.split(ci[: _length(norb)].copy(), [2 * norb**2])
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

    def make_rdm123(
        self, ci: np.ndarray, norb: int, nelec: Any = None, link_index: Any = None, reorder: bool = True
    ) -> tuple:
        """Under 3-positivity. With `reorder=False`, the 3-RDM is `<p† q r† s t† u>`."""
        one, two = self.make_rdm12(ci, norb, nelec)
        three = required(unpack_three(ci, norb)).whole()
        if reorder:
            return one, two, three
        np.einsum("pqqstu->pqstu", three)[...] += two[:, None]
        np.einsum("pqrsqu->pqrsu", three)[...] += two.transpose(0, 2, 3, 1)[:, None]
        np.einsum("pqrssu->pqrsu", three)[...] += (two := _unordered(one, two))[:, :, :, None]
        return one, two, three

    def energy(
        self, h1e: Any, eri: Any, ci: np.ndarray, norb: int, nelec: Any, link_index: Any = None
    ) -> float:
        return unpack(ci, norb).energy(active_integrals(h1e, eri, norb, nelec))

    def spin_square(self, ci: np.ndarray, norb: int, nelec: Any = None) -> tuple[float, float]:
        return unpack(ci, norb).spin_square()

    def transform_ci_for_orbital_rotation(
        self, ci: np.ndarray, norb: int, nelec: Any, u: np.ndarray
    ) -> np.ndarray:
        rdms, three = unpack(ci, norb), unpack_three(ci, norb)
        return pack(rdms.rotated(u), three and three.rotated(u))

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise UnsupportedError(_NO_WAVE_FUNCTION)

    absorb_h1e = contract_2e = make_hdiag = gen_linkstr = _refuse
    contract_1e = contract_ss = pspace = get_init_guess = make_rdm123s = make_rdm1234s = _refuse
    trans_rdm1 = trans_rdm1s = trans_rdm12 = trans_rdm12s = _refuse
    make_rdm1234 = nevpt_intermediate = _make_dm123 = _refuse


def solvers_of(mc: Any) -> list[Any]:
    """One for each spin of an average."""
    return getattr(mc.fcisolver, "fcisolvers", [mc.fcisolver])
