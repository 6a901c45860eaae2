"""Projection onto the semidefinite cone for a Z that moves a little from step to step.

X has low rank, so only the leading eigenvectors V are followed. A step solves the eigenproblem within V, and
corrects V by first-order perturbation theory, with the other eigenpairs of the last full decomposition. The
error is of second order in the step. X is a Gram matrix whatever that error, so no bound suffers from it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..cone import SQRT2, Cone, shared_packing
from ..parallel.workers import TASK_COST, Workers
from . import lapack
from .projection import SMALL_BLOCK, Spectrum, eigen_cost, project_block, scaled_triangle, spectrum

# Beyond the positive eigenvectors, V holds this share of the block. Their gap keeps the correction small.
_GUARD = 0.08
# A large block needs no more of them than this multiple of √rows.
_LARGEST_GUARD = 0.9
# A V that is wider than this share of the block saves nothing.
_WIDEST = 0.6
# The most steps between full decompositions.
_LIFETIME = 30
# The steps for which a block is not followed, once that has proved useless.
_PAUSE = 5
# Blocks are taken together while they have at most this many entries, which fit in the cache.
_STACK_ENTRIES = 100_000


class _EqualBlocks:
    """Blocks of one size, as a stack of matrices."""

    def __init__(self, cone: Cone, blocks: list[int]) -> None:
        self.blocks = blocks
        self.size = cone.sizes[blocks[0]]
        self._spans = [cone.span(block) for block in blocks]
        # A block that is too large to share its calls goes to LAPACK as a triangle, which halves the work.
        self._packing = shared_packing(self.size) if 2 * self.size**2 <= _STACK_ENTRIES else None

    def read(self, z: np.ndarray, dtype: type) -> np.ndarray:
        assert self._packing
        return self._packing.unpack(np.array([z[span] for span in self._spans], dtype), dtype)

    def times(self, vectors: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Each block's vectors, as rows, times its Z."""
        if self._packing:
            return vectors @ self.read(z, vectors.dtype.type)
        triangles = (scaled_triangle(z[span], self.size, vectors.dtype.type) for span in self._spans)
        return np.array(list(map(lapack.times_symmetric, vectors / SQRT2, triangles)))

    def write_positive_part(self, x: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """From ascending eigenvalues and the eigenvectors as rows. Returns the ranks."""
        ranks = np.count_nonzero(values > 0, axis=1)
        parts: Iterable[np.ndarray]
        if self._packing:
            positive = slice(-max(ranks.max(), 1), None)
            weighted = vectors[:, positive] * np.maximum(values[:, positive, None], 0)
            parts = self._packing.pack(weighted.swapaxes(1, 2) @ vectors[:, positive], vectors.dtype.type)
        else:
            parts = map(Spectrum.positive_part, map(Spectrum, values, vectors))
        for span, part in zip(self._spans, parts, strict=True):
            x[span] = part
        return ranks


@dataclass(frozen=True)
class _Track:
    """The eigenpairs of some equal blocks. Arrays begin with the block, and vectors are rows."""

    equal: _EqualBlocks
    values: np.ndarray
    leading: np.ndarray  # V.
    other_values: np.ndarray  # Of the last full decomposition.
    others: np.ndarray
    age: int = 0  # The steps since that decomposition.

    @classmethod
    def of(cls, equal: _EqualBlocks, spectra: list[Spectrum], width: int) -> "_Track":
        return cls(
            equal,
            values=np.array([eigen.values[-width:] for eigen in spectra]),
            leading=np.array([eigen.vectors[-width:] for eigen in spectra]),
            other_values=np.array([eigen.values[:-width] for eigen in spectra]),
            others=np.array([eigen.vectors[:-width] for eigen in spectra]),
        )

    @property
    def cost(self) -> float:
        count, width, size = self.leading.shape
        return count * ((4.0 * width + 100) * size**2 + eigen_cost(width)) + TASK_COST

    def advanced(self, z: np.ndarray, allowance: float) -> "_Track | None":
        """The eigenpairs of this Z, or None if it has moved too far."""
        images = self.equal.times(self.leading, z)
        rotations = images @ self.leading.swapaxes(1, 2)  # LAPACK overwrites them with their eigenvectors.
        overlaps = self.leading @ self.leading.swapaxes(1, 2)
        try:
            values = np.array([pair[0] for pair in map(lapack.generalised_eigensystem, rotations, overlaps)])
        except np.linalg.LinAlgError:
            return None
        if not np.all(values[:, 1] < 0):  # Positive directions may lie outside V.
            return None
        vectors = rotations @ self.leading
        residuals = rotations @ images
        residuals -= values[:, :, None] * vectors
        couplings = residuals @ self.others.swapaxes(1, 2)
        changes = couplings / (np.maximum(values, 0)[:, :, None] - self.other_values[:, None])
        errors = np.einsum("bij,bij->bi", couplings, couplings) * np.einsum("bij,bij->bi", changes, changes)
        if not errors[values > 0].sum() <= len(values) * allowance**2:
            return None
        vectors += changes @ self.others
        return replace(self, values=values, leading=vectors, age=self.age + 1)


@dataclass(frozen=True)
class Tracks:
    """What one projection leaves to the next."""

    tracks: tuple[_Track, ...]
    pauses: Mapping[int, int]  # For some blocks that have no track, the steps until they get one.

    def stretched(self, factor: float) -> "Tracks":
        """For a Z whose negative eigenvalues are multiplied by this factor."""
        tracks = (replace(track, other_values=factor * track.other_values) for track in self.tracks)
        return Tracks(tuple(tracks), self.pauses)

    def spectra(self) -> dict[int, Spectrum]:
        """The leading eigenpairs that the last X of these blocks was made of."""
        return {
            block: Spectrum(values, vectors)
            for track in self.tracks
            for block, values, vectors in zip(track.equal.blocks, track.values, track.leading, strict=True)
        }


class Tracker:
    def __init__(self, cone: Cone, workers: Workers) -> None:
        self._cone = cone
        self._workers = workers
        self._size_norm = float(np.linalg.norm(cone.sizes))
        self._large = [block for block, size in enumerate(cone.sizes) if size >= SMALL_BLOCK]
        self._small = [
            _EqualBlocks(cone, np.flatnonzero(np.equal(cone.sizes, size)).tolist())
            for size in set(cone.sizes)
            if size < SMALL_BLOCK
        ]

    def project(
        self, z: np.ndarray, x: np.ndarray, dtype: type, allowance: float, earlier: Tracks | None
    ) -> tuple[list[int], float, Tracks]:
        """Set X, with an error of about `allowance` at most. Returns its ranks, the cost and the tracks."""
        cone = self._cone
        earlier = earlier or Tracks((), {})
        alive = [track for track in earlier.tracks if track.age < _LIFETIME and track.leading.dtype == dtype]
        pauses = {block: steps - 1 for block, steps in earlier.pauses.items() if steps > 1}
        ranks = np.zeros(len(cone.sizes), dtype=int)
        spectra: dict[int, Spectrum] = {}

        def decompose(block: int) -> None:
            if block in pauses:
                ranks[block] = project_block(cone, block, z, x, dtype)
                return
            spectra[block] = spectrum(z[cone.span(block)], cone.sizes[block], dtype)
            x[cone.span(block)] = spectra[block].positive_part()
            ranks[block] = spectra[block].rank

        def decompose_small(equal: _EqualBlocks) -> None:
            values, vectors = np.linalg.eigh(equal.read(z, np.float64))
            ranks[equal.blocks] = equal.write_positive_part(x, values, vectors.swapaxes(1, 2))

        def follow(track: _Track) -> _Track | None:
            equal = track.equal
            advanced = track.advanced(z, allowance * equal.size / self._size_norm)
            if advanced is not None:
                ranks[equal.blocks] = equal.write_positive_part(x, advanced.values, advanced.leading)
                return advanced
            if track.age == 0:
                pauses.update(dict.fromkeys(equal.blocks, _PAUSE))
            for block in equal.blocks:
                decompose(block)
            return None

        tasks: list[tuple[Callable[[], _Track | None], float]] = []
        tasks += [(partial(follow, track), track.cost) for track in alive]
        for block in self._without(alive):
            tasks.append((partial(decompose, block), eigen_cost(cone.sizes[block])))
        tasks += [(partial(decompose_small, equal), TASK_COST) for equal in self._small]
        outcomes = self._workers.map(lambda index: tasks[index][0](), [cost for _, cost in tasks])
        kept = [track for track in outcomes if track is not None]

        cost = sum(track.cost for track in alive) + TASK_COST * len(self._small)
        cost += sum(eigen_cost(cone.sizes[block]) for block in self._without(kept))
        for block in [block for block, eigen in spectra.items() if _is_too_wide(eigen)]:
            pauses[block] = _PAUSE
            del spectra[block]
        return ranks.tolist(), cost, Tracks((*kept, *self._new_tracks(spectra)), pauses)

    def _without(self, tracks: list[_Track]) -> list[int]:
        """The large blocks that have none of these tracks."""
        followed = {block for track in tracks for block in track.equal.blocks}
        return [block for block in self._large if block not in followed]

    def _new_tracks(self, spectra: dict[int, Spectrum]) -> Iterator[_Track]:
        """Blocks of one size and of like rank share their calls. The spectra are used up."""
        sizes = self._cone.sizes
        widths = {block: _width(eigen) for block, eigen in spectra.items()}

        def fits(block: int, group: list[int]) -> bool:
            is_alike = sizes[group[0]] == sizes[block] and widths[group[0]] <= 1.3 * widths[block] + 8
            return is_alike and (len(group) + 1) * sizes[block] ** 2 <= _STACK_ENTRIES

        groups: list[list[int]] = []
        for block in sorted(spectra, key=lambda block: (sizes[block], -widths[block], block)):
            if groups and fits(block, groups[-1]):
                groups[-1].append(block)
            else:
                groups.append([block])
        for group in groups:
            members = [spectra.pop(block) for block in group]
            yield _Track.of(_EqualBlocks(self._cone, group), members, widths[group[0]])


def _width(eigen: Spectrum) -> int:
    size = len(eigen.values)
    return eigen.rank + int(min(_GUARD * size, _LARGEST_GUARD * size**0.5)) + 3


def _is_too_wide(eigen: Spectrum) -> bool:
    return _width(eigen) > _WIDEST * len(eigen.values)
