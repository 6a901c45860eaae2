"""The frame in which an interior point's X and S are one diagonal matrix.

G⁻¹ X G⁻ᵀ = Gᵀ S G = diag(d), and W = G Gᵀ satisfies W S W = X. Steps are worked out in this frame.
Packed arguments are vectors of the whole cone.
"""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..linalg import lapack
from .panels import Panel

# Below this size a call costs more than releasing the GIL can gain.
_SMALL = 100
_SPREAD = 1e-3  # the least ratio of eigenvalues that single precision may find


def cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """The lower factor of a symmetric matrix, which is overwritten. None if it is not positive definite."""
    if len(matrix) >= _SMALL:
        return np.tril(matrix) if lapack.cholesky_in_place(matrix) else None
    factor, info = _ROUTINES["potrf", matrix.dtype.char](matrix.T, overwrite_a=True)
    return None if info else factor.T


def is_definite(matrix: np.ndarray) -> bool:
    """Overwrites the matrix."""
    return lapack.cholesky_in_place(matrix) if len(matrix) >= _SMALL else cholesky(matrix) is not None


def _eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and the eigenvectors as rows."""
    if len(matrix) >= _SMALL:
        reduced = lapack.Tridiagonal(matrix)
        values, vectors = reduced.eigensystem()
        return values, reduced.transform_back(vectors)
    values, vectors, info = _ROUTINES["syevd", matrix.dtype.char](matrix.T, overwrite_a=True)
    if info:
        raise np.linalg.LinAlgError("an eigenvalue problem did not converge")
    return values, vectors.T


def _lowest_eigenvalue(matrix: np.ndarray) -> float:
    if len(matrix) >= _SMALL:
        return float(lapack.Tridiagonal(matrix).eigenvalues()[0])
    return float(
        _ROUTINES["syevx", "f"](matrix.T, compute_v=0, range="I", il=1, iu=1, overwrite_a=True)[0][0]
    )


_ROUTINES = {
    (name, kind): get_lapack_funcs(name, dtype=kind) for name in ("potrf", "syevd", "syevx") for kind in "fd"
}


def _centred_eigensystem(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Near the central path the eigenvalues are alike, and an error of 1e-7 in them only moves the target."""
    scale = abs(float(matrix.trace())) or 1.0
    values, vectors = _eigensystem((matrix / scale).astype(np.float32))
    if values[0] > _SPREAD * values[-1]:
        return scale * values.astype(float), vectors
    return _eigensystem(matrix)


class MatrixFrame:
    """Its maps work in the precision of the framed matrix."""

    def __init__(self, panel: Panel, x_factor: np.ndarray, s: np.ndarray) -> None:
        self._panel = panel
        products, vectors = _centred_eigensystem(x_factor.T @ panel.unpack(s) @ x_factor)
        if not products[0] > 0:
            raise np.linalg.LinAlgError("S is not positive definite")
        self.d = np.sqrt(products)
        root = 1 / np.sqrt(self.d)
        self._rows = (vectors * root[:, None]) @ x_factor.T  # Gᵀ
        self.w = self._rows.T @ self._rows
        self._root = root.astype(np.float32)

    def point(self, dtype: type) -> np.ndarray:
        return np.diag(self.d.astype(dtype))

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.diagonal()

    def slack_in(self, packed: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        rows: np.ndarray = self._rows.astype(dtype, copy=False)
        half = rows @ self._panel.unpack(packed, dtype) @ rows.T
        # An antisymmetric rounding error would come back, through `pack`, in X's smallest eigenvalues.
        whole = half + half.T
        whole *= 0.5
        return whole

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        rows = self._rows.astype(matrix.dtype, copy=False)
        return self._panel.pack_product(rows.T @ matrix, rows)

    def sandwich(self, packed: np.ndarray) -> np.ndarray:
        return self._panel.pack_product(self.w @ self._panel.unpack(packed), self.w)

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        """The sum of two steps that makes X S = target · I, with dx and ds for their second-order term."""
        product = dx.astype(np.float32, copy=False) @ ds.astype(np.float32, copy=False)
        negative = -self.d.astype(dx.dtype)
        total = (product + product.T) / (negative[:, None] + negative)
        total.flat[:: len(total) + 1] += target / self.d - self.d
        return total

    def longest_step(self, change: np.ndarray, limit: float) -> float:
        """The largest step up to `limit` that keeps diag(d) + step · change semidefinite."""
        relative = np.multiply(change, self._root, dtype=np.float32)
        relative *= self._root[:, None]
        trial = relative.copy()
        trial.ravel()[:: len(trial) + 1] += 1 / limit
        return limit if is_definite(trial) else 1 / max(-_lowest_eigenvalue(relative), 1 / limit)


class ScalarFrame:
    """The same for the cone's scalars."""

    def __init__(self, span: slice, x: np.ndarray, s: np.ndarray) -> None:
        self._span, x, s = span, x[span], s[span]
        if not (np.all(x > 0) and np.all(s > 0)):
            raise np.linalg.LinAlgError("a scalar is not positive")
        self.d, self.w = np.sqrt(x * s), np.sqrt(x / s)

    def point(self, dtype: type) -> np.ndarray:
        return self.d

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return matrix

    def slack_in(self, packed: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        return self.w * packed[self._span]

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        return self.w * matrix

    def sandwich(self, packed: np.ndarray) -> np.ndarray:
        return self.w**2 * packed[self._span]

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        return (target - dx * ds) / self.d - self.d

    def longest_step(self, change: np.ndarray, limit: float) -> float:
        return 1 / float(np.max(-change / self.d, initial=1 / limit))


Frame = MatrixFrame | ScalarFrame
