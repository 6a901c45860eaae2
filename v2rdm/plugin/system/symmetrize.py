"""A geometry moved onto the point group that it nearly has, in its own place and orientation."""

from collections.abc import Iterator

import numpy as np
from pyscf import gto, lib
from scipy.linalg import orthogonal_procrustes, qr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .atoms import built_copy, signature_of

TOLERANCE = 5e-3  # bohr; enough for ångströms with three decimals
_EXACT = 1e-13
_MAX_STEPS = 50


def nearest_symmetric(mol: gto.Mole, tolerance: float = TOLERANCE) -> tuple[gto.Mole, float]:
    """A copy with every symmetry that holds within `tolerance`, and the furthest that an atom moved.

    Both lengths are in bohr. Atoms are alike if their nuclei, basis sets and core potentials are.
    """
    mol = built_copy(mol)
    if mol.natm < 2:
        return mol, 0.0
    given = mol.atom_coords(unit="Bohr")
    kinds = np.unique([_kind(mol, atom) for atom in range(mol.natm)], return_inverse=True)[1]
    centre = given.mean(axis=0)
    # A line or a plane is handled in its own dimensions, where it has finitely many symmetries.
    axes = np.linalg.svd(given - centre, full_matrices=False)[2]
    axes = axes[np.abs((given - centre) @ axes.T).max(axis=0) > tolerance / 2]
    if not len(axes):
        return mol, 0.0
    moved = centre + _averaged((given - centre) @ axes.T, kinds, tolerance) @ axes
    _move(mol, moved)
    return mol, float(np.linalg.norm(moved - given, axis=1).max())


def _move(mol: gto.Mole, bohrs: np.ndarray) -> None:
    """In place and without `build`, which would undo a decontraction, a join or a change of a nucleus."""
    symbols = [mol.atom_symbol(atom) for atom in range(mol.natm)]
    mol.atom = list(zip(symbols, _in_unit(mol, bohrs).tolist(), strict=True))
    mol._atom = list(zip(symbols, bohrs.tolist(), strict=True))
    mol._env[mol._atm[:, [gto.PTR_COORD]] + np.arange(3)] = bohrs
    mol.enuc = None
    if mol.symmetry:
        with lib.temporary_env(mol, verbose=0):
            mol._build_symmetry()


def _kind(mol: gto.Mole, atom: int) -> str:
    return repr((mol.atom_pure_symbol(atom), signature_of(mol, atom)))


def _in_unit(mol: gto.Mole, bohrs: np.ndarray) -> np.ndarray:
    """In the molecule's own unit, so that a later `set_geom_` reads its numbers as before."""
    return bohrs / gto.format_atom([("H", (1.0, 0.0, 0.0))], unit=mol.unit)[0][1][0]


def _averaged(points: np.ndarray, kinds: np.ndarray, tolerance: float) -> np.ndarray:
    """The mean of the points' images. Each step fits the operations anew, and squares the error."""
    orders = list(_permutations(points, kinds, tolerance))
    while not _is_group(orders):  # some operations lie just within the tolerance, and their products beyond
        tolerance /= 2
        orders = list(_permutations(points, kinds, tolerance))
    for _ in range(_MAX_STEPS):
        images = [points[order] @ orthogonal_procrustes(points[order], points)[0] for order in orders]
        points, before = np.mean(images or [points], axis=0), points
        if np.abs(points - before).max() < _EXACT:
            break
    return points


def _is_group(orders: list[np.ndarray]) -> bool:
    known = {order.tobytes() for order in orders}
    return all(first[second].tobytes() in known for first in orders for second in orders)


def _permutations(points: np.ndarray, kinds: np.ndarray, tolerance: float) -> Iterator[np.ndarray]:
    """How each approximate symmetry permutes the atoms. The images of a few anchor atoms fix an operation."""
    anchors = qr(points.T, mode="r", pivoting=True)[1][: points.shape[1]]
    distances, radii, tree = cdist(points, points), np.linalg.norm(points, axis=1), KDTree(points)
    choices: list[list[int]] = [[]]
    for count, anchor in enumerate(anchors):
        alike = np.flatnonzero((kinds == kinds[anchor]) & (np.abs(radii - radii[anchor]) <= tolerance))
        wanted = distances[anchor, anchors[:count]]
        choices = [
            [*chosen, atom]
            for chosen in choices
            for atom in alike.tolist()
            if np.all(np.abs(distances[atom, chosen] - wanted) <= 2 * tolerance)
        ]
    for chosen in choices:
        order = tree.query(points @ orthogonal_procrustes(points[anchors], points[chosen])[0])[1]
        image = points @ orthogonal_procrustes(points, points[order])[0]
        close = np.linalg.norm(image - points[order], axis=1).max() <= tolerance
        one_to_one = len(set(order)) == len(order) and np.array_equal(order[anchors], chosen)
        if close and one_to_one and np.array_equal(kinds[order], kinds):
            yield order
