"""Projection onto the semidefinite cone for a Z that moves a little from step to step.

X has low rank, so only the leading eigenvectors V are followed. A step solves the eigenproblem within V, and
corrects V by first-order perturbation theory, with the other eigenpairs of the last full decomposition. The
error is of second order in the step. X is a Gram matrix whatever that error, so no bound suffers from it.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..cone import LARGE_BLOCK, SQRT2, Cone, shared_packing
from ..parallel.workers import TASK_COST, Workers
from . import lapack
from .projection import Spectrum, eigen_cost, project_block, scaled_triangle, spectrum

# Blocks up to the first size are decomposed many to a call. Those from the second on are followed.
_TINY, _FOLLOWED = 12, 24
# Beyond the positive eigenvectors, V holds this share of the block. Their gap keeps the correction small.
_GUARD = 0.08
_WIDEST = 0.6  # of the block: a wider V saves nothing
_LIFETIME = 30  # steps between full decompositions
_STACK_ENTRIES = 100_000  # blocks are taken together while they fit in the cache


class Tracker:
    def __init__(self, cone: Cone, workers: Workers) -> None:
        self._cone, self._workers = cone, workers
        self._size_norm = float(np.linalg.norm(cone.sizes))
        self._tiny = [
            _EqualBlocks(cone, np.flatnonzero(np.equal(cone.sizes, size)).tolist())
            for size in set(cone.sizes)
            if size <= _TINY
        ]
        self.cost = 0.0  # of the last projection, in the operations of `eigen_cost`
        self.reset()

    def reset(self) -> None:
        """Z is about to jump."""
        self._stacks: list[_FollowedBlocks] = []
        self._age = 0
        # The step at which each block that is not followed tries again, and how long it waits after that.
        self._waiting = {block: 0 for block, size in enumerate(self._cone.sizes) if size > _TINY}
        self._patience = dict.fromkeys(self._waiting, 0)

    def stretch(self, negative: float) -> None:
        """The negative eigenvalues are about to be multiplied by this factor."""
        for stack in self._stacks:
            stack.levels *= negative

    def followed(self) -> dict[int, Spectrum]:
        """The leading eigenpairs that the last X of these blocks was made of."""
        return {
            block: eigen
            for stack in self._stacks
            for block, eigen in zip(stack.blocks, stack.spectra(), strict=True)
        }

    def project(self, z: np.ndarray, x: np.ndarray, dtype: type, allowance: float) -> list[int]:
        """Set X, with an estimated error of at most `allowance`, and return its rank in each block."""
        cone, ranks = self._cone, np.zeros(len(self._cone.sizes), dtype=int)
        self._age += 1
        for stack in [s for s in self._stacks if self._age - s.born >= _LIFETIME or s.dtype != dtype]:
            self._stacks.remove(stack)
            self._waiting.update(dict.fromkeys(stack.blocks, 0))
        spectra: dict[int, Spectrum] = {}

        def decompose(block: int) -> None:
            if self._waiting[block] > self._age or cone.sizes[block] < _FOLLOWED:
                ranks[block] = project_block(cone, block, z, x, dtype)
            else:
                spectra[block] = spectrum(z[cone.span(block)], cone.sizes[block], dtype)
                x[cone.span(block)], ranks[block] = spectra[block].positive_part(), spectra[block].rank

        def follow(stack: _FollowedBlocks) -> None:
            share = allowance * stack.size / self._size_norm
            if (found := stack.project(z, x, share)) is None:
                stack.lost = True
                for block in stack.blocks:
                    ranks[block] = project_block(cone, block, z, x, dtype)
            else:
                ranks[stack.blocks] = found

        def tiny(alike: _EqualBlocks) -> None:
            values, vectors = np.linalg.eigh(alike.read(z, np.float64))
            ranks[alike.blocks] = alike.write_positive_part(x, values, vectors.swapaxes(1, 2))

        tasks = [
            *((partial(decompose, block), eigen_cost(cone.sizes[block])) for block in self._waiting),
            *((partial(follow, stack), stack.cost) for stack in self._stacks),
            *((partial(tiny, alike), TASK_COST) for alike in self._tiny),
        ]
        self._workers.map(lambda i: tasks[i][0](), [cost for _, cost in tasks])
        self.cost = sum(cost for _, cost in tasks)
        self._drop_lost()
        self._stacks += self._new_stacks(spectra)
        return ranks.tolist()

    def _drop_lost(self) -> None:
        for stack in [stack for stack in self._stacks if stack.lost]:
            self._stacks.remove(stack)
            self.cost += len(stack.blocks) * eigen_cost(stack.size)
            for block in stack.blocks:
                self._patience[block] = 2 * self._patience[block] + 2 if self._age - stack.born < 3 else 0
                self._waiting[block] = self._age + min(self._patience[block], _LIFETIME)

    def _new_stacks(self, spectra: dict[int, Spectrum]) -> Iterator["_FollowedBlocks"]:
        """Blocks of one size and of like rank share their calls."""
        sizes, groups = self._cone.sizes, list[list[int]]()
        widths = {b: eigen.rank + int(_GUARD * sizes[b]) + 3 for b, eigen in spectra.items()}
        for block in sorted(spectra, key=lambda block: (sizes[block], -widths[block], block)):
            size, last = sizes[block], groups[-1] if groups else []
            if widths[block] > _WIDEST * size:
                self._waiting[block] = self._age + _LIFETIME // 3
                continue
            del self._waiting[block]
            alike = last and sizes[last[0]] == size and widths[last[0]] <= 1.3 * widths[block] + 8
            if alike and (len(last) + 1) * size**2 <= _STACK_ENTRIES:
                last.append(block)
            else:
                groups.append([block])
        for blocks in groups:
            yield _FollowedBlocks(
                self._cone, blocks, [spectra.pop(b) for b in blocks], widths[blocks[0]], self._age
            )


class _EqualBlocks:
    """Blocks of one size, as a stack of matrices."""

    def __init__(self, cone: Cone, blocks: list[int]) -> None:
        self.blocks, self.size = blocks, cone.sizes[blocks[0]]
        self._spans = [cone.span(block) for block in blocks]
        self._packing = shared_packing(self.size) if self.size < LARGE_BLOCK else None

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
        if not self._packing:
            for span, own, rows in zip(self._spans, values, vectors, strict=True):
                x[span] = Spectrum(own, rows).positive_part()
            return ranks
        positive = slice(-max(ranks.max(), 1), None)
        weighted = vectors[:, positive] * np.maximum(values[:, positive, None], 0)
        parts = self._packing.pack(weighted.swapaxes(1, 2) @ vectors[:, positive], vectors.dtype.type)
        for span, part in zip(self._spans, parts, strict=True):
            x[span] = part
        return ranks


class _FollowedBlocks(_EqualBlocks):
    """Each block has `width` leading eigenvectors. Vectors are rows."""

    def __init__(self, cone: Cone, blocks: list[int], spectra: list[Spectrum], width: int, born: int) -> None:
        super().__init__(cone, blocks)
        self.born, self.lost = born, False
        self._leading = np.array([eigen.vectors[-width:] for eigen in spectra])
        self._values = np.array([eigen.values[-width:] for eigen in spectra])
        self._others = np.array([eigen.vectors[:-width] for eigen in spectra])
        self.levels = np.array([eigen.values[None, :-width] for eigen in spectra])
        self.dtype = self._leading.dtype.type
        products = (4.0 * width + 100) * self.size**2
        self.cost = len(blocks) * (products + eigen_cost(width)) + TASK_COST

    def spectra(self) -> Iterator[Spectrum]:
        return map(Spectrum, self._values, self._leading)

    def project(self, z: np.ndarray, x: np.ndarray, allowance: float) -> np.ndarray | None:
        """Set the blocks of X and return their ranks, or None if Z has moved too far."""
        vectors = self._leading
        images = self.times(vectors, z)
        mixtures, overlaps = images @ vectors.swapaxes(1, 2), vectors @ vectors.swapaxes(1, 2)
        try:
            values = np.array(
                [lapack.generalised_eigensystem(*pair)[0] for pair in zip(mixtures, overlaps, strict=True)]
            )
        except np.linalg.LinAlgError:
            return None
        if not np.all(values[:, 1] < 0):  # positive directions may lie outside V
            return None
        vectors, images = mixtures @ vectors, mixtures @ images
        images -= values[:, :, None] * vectors
        couplings = images @ self._others.swapaxes(1, 2)
        changes = couplings / (np.maximum(values, 0)[:, :, None] - self.levels)
        squares = np.einsum("bij,bij->bi", couplings, couplings) * np.einsum("bij,bij->bi", changes, changes)
        if not squares[values > 0].sum() <= len(self.blocks) * allowance**2:
            return None
        vectors += changes @ self._others
        self._leading, self._values = vectors, values
        return self.write_positive_part(x, values, vectors)
