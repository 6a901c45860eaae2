"""The integrals beyond the active space of a CASSCF or CASCI, from the same source as its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import ao2mo, lib

_BUFFER = 400  # MB; larger buffers are no faster


def check_memory(numbers: float, max_memory: float | None, job: str, remedy: str) -> None:
    megabytes, limit = 8e-6 * numbers, max_memory or lib.param.MAX_MEMORY
    if megabytes > limit:
        raise MemoryError(
            f"{job} needs about {megabytes:.3g} MB, more than max_memory = {limit:g} MB. {remedy}"
        )


class CasIntegrals:
    def __init__(self, mc: Any) -> None:
        self._mc = mc
        self._fitting = getattr(mc, "with_df", None) or None
        self._stored = getattr(mc._scf, "_eri", None)
        self._buffer = min(_BUFFER, mc.max_memory / 4)

    def potential(self, density: np.ndarray, exchanged: np.ndarray | None = None) -> np.ndarray:
        """The mean field of an AO density, with exchange for half of it or for `exchanged`."""
        if exchanged is None:
            coulomb, exchange = self._mc.get_jk(self._mc.mol, density)
            return coulomb - exchange / 2
        coulomb, exchange = self._mc.get_jk(self._mc.mol, np.array([density, exchanged]))
        return coulomb[0] - exchange[1]

    def core_fock(self, core: np.ndarray) -> np.ndarray:
        """The one-electron Hamiltonian in the field of these doubly occupied orbitals, over AOs."""
        hcore = self._mc.get_hcore()
        return hcore + self.potential(2 * core @ core.T) if core.size else hcore

    def block(self, *orbitals: np.ndarray) -> np.ndarray:
        """(pq|rs) for four sets of orbitals. The first pair should be the smaller."""
        shape = [part.shape[1] for part in orbitals]
        if not all(shape):
            return np.zeros(shape)
        if self._fitting is not None:
            return self._fitting.ao2mo(orbitals, compact=False).reshape(shape)
        if self._stored is not None:
            return ao2mo.general(self._stored, orbitals, compact=False).reshape(shape)
        options = {"compact": False, "max_memory": self._buffer, "verbose": 0}
        return ao2mo.general(self._mc.mol, orbitals, **options).reshape(shape)

    def slab_storage(self, holes: int, particles: int) -> float:
        """The numbers that `slabs` holds at a time, its buffers included."""
        fitted = 0 if self._fitting is None else self._fitting.get_naoaux()
        return holes * particles * (fitted + 2 * particles) + 2 * self._buffer / 8e-6

    def slabs(self, holes: np.ndarray, particles: np.ndarray) -> Iterator[np.ndarray]:
        """For each hole x in turn, `slab[p,y,q] = (xp|yq)` over the particles and the holes y ≥ x."""
        count, size = holes.shape[1], particles.shape[1]
        if self._fitting is not None:
            factors = self._fitted_factors(holes, particles)
            for x in range(count):
                yield (factors[x] @ factors[x:].reshape(-1, factors.shape[2]).T).reshape(size, -1, size)
        elif self._stored is not None:
            half_transformed = size * (len(holes) * (len(holes) + 1) // 2 + count * size)
            for start, stop in lib.prange(0, count, max(1, int(self._buffer / 8e-6 / half_transformed))):
                batch = self.block(holes[:, start:stop], particles, holes[:, start:], particles)
                for x in range(stop - start):
                    yield batch[x, :, x:]
        else:
            with lib.H5TmpFile() as file:
                options = {"compact": False, "max_memory": self._buffer, "ioblk_size": self._buffer / 8}
                ao2mo.outcore.general(self._mc.mol, (holes, particles) * 2, file, "eri", verbose=0, **options)
                for x in range(count):
                    yield file["eri"][x * size : (x + 1) * size, x * size :].reshape(size, -1, size)

    def _fitted_factors(self, holes: np.ndarray, particles: np.ndarray) -> np.ndarray:
        """`L[x,p,k]`, with `(xp|yq) = Σ_k L[x,p,k] L[y,q,k]`."""
        assert self._fitting is not None
        factors = np.empty((holes.shape[1], particles.shape[1], self._fitting.get_naoaux()))
        start = 0
        for packed in self._fitting.loop(max(1, int(self._buffer / 8e-6 / (4 * len(holes) ** 2)))):
            transformed = holes.T @ lib.unpack_tril(packed) @ particles
            factors[:, :, start : start + len(packed)] = transformed.transpose(1, 2, 0)
            start += len(packed)
        return factors
