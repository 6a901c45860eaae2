"""Whether RDMs mix the states of a degenerate level, and the field that prefers one of them.

FCI in the leading natural orbitals serves as a model. A mixture has the whole symmetry of the Hamiltonian, so
the model has it too, whatever the point group, and shows the degeneracy. The RDMs are then placed among those
of the model's states: an equal mixture lies at their centre, and one state at full distance from it.

Spin-summed RDMs and fields are flat vectors here, whose scalar product is the energy in the field.
"""

from dataclasses import replace
from itertools import product
from math import comb

import numpy as np
from pyscf.fci import direct_spin1

from ..model.hamiltonian import Hamiltonian, transform
from .fci.small_space import NaturalOrbitals, Window, window_hamiltonian
from .fci.states import Search

PURE = 0.95  # the purity from which RDMs count as one state's
# The same in a degenerate level. There any mixture is optimal, and 2% of another state move AC0 by mEh.
_EXACTLY_PURE = 0.998
_WIDTH = 2e-3  # hartree; the model's states up to this far above the lowest make a level
_EXACT_WIDTH = 1e-4  # hartree; rounded coordinates and loose orbitals split a level by less
_OPEN = 0.15  # a degenerate level has an occupation at least this far from 0 and 2
_DISTINCT = 0.05  # the relative difference of two occupations at which the model may end
_DETERMINANTS = (5_000, 70_000)  # the second limit is for equally filled orbitals that exceed the first
_ROOTS = (4, 12)
_RESIDUAL = 1e-5
_MEMORY = 200.0  # MB
_ALIKE = 0.01  # states whose RDMs are closer than this make a harmless mixture
_TIE_BREAK = 0.01
_TURNS = 20


class Level:
    """The lowest states of the model, in the columns of `orbitals`."""

    def __init__(
        self, orbitals: np.ndarray, model: Hamiltonian, energies: np.ndarray, states: list[np.ndarray]
    ) -> None:
        self._orbitals = orbitals
        self._excitations = energies - energies[0]
        self._is_whole = model.norb == len(orbitals)
        transitions = np.array(
            [
                [_flat(*direct_spin1.trans_rdm12(bra, ket, model.norb, model.nelec)) for ket in states]
                for bra in states
            ]
        )
        self._centre = np.trace(transitions) / len(states)
        self._spread = transitions - np.multiply.outer(np.eye(len(states)), self._centre)

    @property
    def is_degenerate(self) -> bool:
        """Otherwise the states are only close."""
        return bool(self._excitations[1] < _EXACT_WIDTH)

    def purity(self, one: np.ndarray, two: np.ndarray) -> float:
        """1 for one state, and 0 for the equal mixture of all."""
        weights, place = self._fitted(one, two)
        candidates = [_leading(weights), _leading(self._spread @ place), *np.eye(len(weights))]
        ends = np.array([self._place_of(state) for state in candidates])
        lengths = np.linalg.norm(ends, axis=1).clip(_ALIKE)
        beyond = (ends @ place / lengths**2).clip(1)  # a field also polarises the state
        return float(1 - np.min(np.linalg.norm(beyond[:, None] * ends - place, axis=1) / lengths))

    def way_to_state(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change of the RDMs that leads to one state."""
        place = self._fitted(one, two)[1]
        return self._tensors(self._target(place) - place)

    def field(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The h1 and eri that lower that state by one hartree, from the centre of the level."""
        target = self._target(self._fitted(one, two)[1])
        return self._tensors(-target / (target @ target))

    def _fitted(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density matrix over the states, less that of the centre, and the place that it gives."""
        offset = _flat(transform(one, self._orbitals), transform(two, self._orbitals)) - self._centre
        directions = self._spread.reshape(-1, len(offset)).T
        weights = np.linalg.lstsq(directions, offset, rcond=0.02)[0]
        return weights.reshape(self._spread.shape[:2]), directions @ weights

    def _place_of(self, state: np.ndarray) -> np.ndarray:
        return state @ np.tensordot(state, self._spread, 1)

    def _target(self, place: np.ndarray) -> np.ndarray:
        """The place of the state to which the RDMs lean."""
        ties = self._spread @ self._tie_break()
        preference = self._spread @ place + _TIE_BREAK * ties / max(np.abs(ties).max(), 1e-12)
        if self._is_whole:
            preference -= np.diag(self._excitations / _WIDTH)
        target = self._place_of(_leading(preference))
        if self._excitations[-1] < _EXACT_WIDTH:  # turn to a state that its own field prefers
            for _ in range(_TURNS):
                target = self._place_of(_leading(self._spread @ target))
        return target

    def _tie_break(self) -> np.ndarray:
        """A field that is diagonal in the caller's orbitals, so it keeps the point group of those."""
        projectors = np.einsum("kp,kq->kpq", self._orbitals, self._orbitals)
        strengths = np.random.default_rng(0).standard_normal((len(projectors),) * 2)
        pairs = np.tensordot(projectors, np.tensordot(strengths, projectors, 1), (0, 0))
        return _flat(np.tensordot(strengths[0], projectors, 1), pairs)

    def _tensors(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over all orbitals."""
        size = self._orbitals.shape[1]
        one = vector[: size**2].reshape(size, size)
        two = np.sqrt(2) * vector[size**2 :].reshape((size,) * 4)
        return transform(one, self._orbitals.T), transform(two, self._orbitals.T)


def mixed_level(hamiltonian: Hamiltonian, one: np.ndarray, two: np.ndarray) -> Level | None:
    """The level whose states these spin-summed RDMs mix, if any. Their spin is S = |M_S|."""
    natural = NaturalOrbitals.within_irreps(one, np.eye(len(one)), np.zeros(len(one), dtype=int))
    if natural.fractions.max() < _OPEN:
        return None
    window = _window(natural, (max(hamiltonian.nelec), min(hamiltonian.nelec)))
    if window is None or _determinants(window) == 1:
        return None
    model = window_hamiltonian(hamiltonian, natural, window)
    search = Search(model, _MEMORY, _RESIDUAL)
    for count in _ROOTS:
        roots = search.roots(0, count)
        roots = [root for root in roots if root.energy < roots[0].energy + _WIDTH]
        if len(roots) < count:
            break
    if len(roots) == 1:
        return None
    energies = np.array([root.energy for root in roots])
    states = [search.ci_matrix(root) for root in roots]
    level = Level(natural.matrix[:, window.orbitals], model, energies, states)
    least_purity = _EXACTLY_PURE if level.is_degenerate else PURE
    return level if level.purity(one, two) < least_purity else None


def in_a_field(hamiltonian: Hamiltonian, field: tuple[np.ndarray, ...], strength: float) -> Hamiltonian:
    h1, eri = field
    return replace(hamiltonian, h1=hamiltonian.h1 + strength * h1, eri=hamiltonian.eri + strength * eri)


def _window(natural: NaturalOrbitals, nelec: tuple[int, int]) -> Window | None:
    """The affordable one that holds most of the correlation, and splits no set of equal occupations."""
    alpha, beta = nelec
    fractions = natural.fractions
    steps = -np.diff(natural.occupations)
    is_cut = [True, *(steps > _DISTINCT * np.maximum(fractions[1:], fractions[:-1]) + 1e-6), True]
    windows = [
        Window(start, stop, (alpha - start, beta - start))
        for start, stop in product(range(beta + 1), range(alpha, len(fractions) + 1))
        if is_cut[start] and is_cut[stop]
    ]
    for limit in _DETERMINANTS:
        if affordable := [window for window in windows if _determinants(window) <= limit]:
            return max(affordable, key=lambda window: (fractions[window.orbitals].sum(), window.norb))
    return None


def _determinants(window: Window) -> int:
    return comb(window.norb, window.nelec[0]) * comb(window.norb, window.nelec[1])


def _flat(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The part that real integrals see."""
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = (two + two.transpose(axes)) / 2
    return np.concatenate([np.ravel(one + one.T) / 2, two.ravel() / np.sqrt(2)])


def _leading(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(matrix)[1][:, -1]
