"""Saved results. docs/file-format.md describes the layout; every version of it must stay readable."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from ..files.text import FilePath
from ..model.hamiltonian import Hamiltonian
from ..model.rdms import Rdms
from ..model.record import Record
from ..model.three_rdm import ThreeRdm, independent_indices
from ..sdp.solution import Status
from . import container
from .container import read_integers, read_json, read_reals, write_array, write_json, write_text

FORMAT_VERSION = 1

_CHUNK_LENGTH = 2**17  # numbers; HDF5 caches 1 MB of chunks
_ENERGY_ROUNDING = 1e-8  # relative to the terms of the energy


def _write_two_body(file: h5py.File, result: Record) -> None:
    """rdm2 and rdm2s over all orbitals. Empty orbitals, often the majority, take no memory or disk."""
    count = len(result.rdm1)
    filled = np.setdiff1d(np.arange(count), result.frozen_virtual)
    occupied = tuple(np.searchsorted(filled, result.frozen_occupied).tolist())
    compact = replace(result, mo_coeff=None, frozen_occupied=occupied, frozen_virtual=())
    chunk = (1, min(count, max(1, _CHUNK_LENGTH // count**2)), count, count)
    summed = file.create_dataset("rdm2", (count,) * 4, float, chunks=chunk, **container.FILTERS)
    resolved = file.create_dataset(
        "rdm2s", (3, *summed.shape), float, chunks=(1, *chunk), **container.FILTERS
    )
    slab = np.zeros((count,) * 3)
    inside = np.ix_(filled, filled, filled)
    for index, orbital in enumerate(filled):
        slab[inside] = compact.rdm2[index]
        summed[orbital] = slab
        for spins, part in enumerate(compact.rdm2s):
            slab[inside] = part[index]
            resolved[spins, orbital] = slab


def hamiltonian_arrays(hamiltonian: Hamiltonian) -> dict[str, np.ndarray]:
    """The datasets that say what a bound is for."""
    return {
        "correlated/h1": np.asarray(hamiltonian.h1, float),
        "correlated/eri": np.asarray(hamiltonian.eri, float),
        "correlated/ecore": np.asarray(hamiltonian.ecore, float),
        "correlated/nelec": np.asarray(hamiltonian.nelec, int),
        "correlated/error_bound": np.asarray(hamiltonian.error_bound, float),
    }


def write_record(result: Record, path: FilePath) -> None:
    """Write the result atomically."""
    hamiltonian = result.hamiltonian
    certificate = result._certificate() if result._certificate else {}
    with container.writing(path, "result", FORMAT_VERSION) as file:
        for name in ("e_tot", "e_lower", "error_estimate", "rdm1", "rdm1s"):
            write_array(file, name, getattr(result, name))
        _write_two_body(file, result)
        write_array(file, "converged", result.converged, bool)
        write_text(file, "status", result.status.value)
        write_json(file, "settings", result.settings)
        if result.molecule is not None:
            write_json(file, "molecule", result.molecule)
        if result.mo_coeff is not None:
            write_array(file, "mo_coeff", result.mo_coeff)
        write_array(file, "frozen_occupied", result.frozen_occupied, int, sealed=True)
        write_array(file, "frozen_virtual", result.frozen_virtual, int, sealed=True)
        for name, array in hamiltonian_arrays(hamiltonian).items():
            write_array(file, name, array, array.dtype, sealed=True)
        write_array(file, "correlated/orbsym", hamiltonian.orbsym, int)
        write_array(file, "correlated/rdm1s", result.active_rdms.one)
        write_array(file, "correlated/rdm2s", result.active_rdms.two)
        write_text(file, "blocks/condition", [condition for condition, _ in result.blocks])
        write_array(file, "blocks/size", [size for _, size in result.blocks], int)
        container.write_history(file, result.history)
        if (three := result._three_rdm) is not None:
            write_array(file, "three_rdm/orbitals", three.orbitals)
            write_array(file, "three_rdm/labels", three.labels, int)
            write_array(file, "three_rdm/indices", independent_indices(three.labels), np.uint8)
            write_array(file, "three_rdm/elements", three.elements)
        for name, array in certificate.items():
            write_array(file, f"certificate/{name}", array, array.dtype)


def _read_certificate(file: container.Source) -> Callable[[], dict[str, np.ndarray]]:
    """Only the checker judges what the arrays hold."""
    names: list[str] = []
    file["certificate"].visititems(lambda name, item: names.append(name) if hasattr(item, "shape") else None)
    return partial(dict, {name: container.read_numbers(file, f"certificate/{name}") for name in names})


def _read_three_rdm(file: container.Source, norb: int) -> ThreeRdm:
    labels = read_integers(file, "three_rdm/labels", (norb,))
    elements = read_reals(file, "three_rdm/elements", (None,))
    if len(elements) != len(independent_indices(labels)):
        raise ValueError("the 3-RDM has not as many elements as its labels allow")
    return ThreeRdm(read_reals(file, "three_rdm/orbitals", (norb, norb)), labels, elements)


def _read_hamiltonian(file: container.Source) -> Hamiltonian:
    orbsym = read_integers(file, "correlated/orbsym", (None,))
    alpha, beta = read_integers(file, "correlated/nelec", (2,)).tolist()
    has_error_bound = "error_bound" in list(file["correlated"])
    return Hamiltonian(
        h1=read_reals(file, "correlated/h1", orbsym.shape * 2),
        eri=read_reals(file, "correlated/eri", orbsym.shape * 4),
        nelec=(alpha, beta),
        ecore=float(read_reals(file, "correlated/ecore", ())),
        orbsym=orbsym,
        error_bound=float(read_reals(file, "correlated/error_bound", ())) if has_error_bound else 0.0,
    )


def _check_energy(record: Record) -> None:
    """A file without checksums on its scalars still holds the energy twice."""
    hamiltonian = record.hamiltonian
    rdms = record.active_rdms
    terms = (hamiltonian.h1, rdms.spin_summed_one()), (hamiltonian.eri, rdms.spin_summed_two())
    size = abs(hamiltonian.ecore) + sum(np.linalg.norm(left) * np.linalg.norm(right) for left, right in terms)
    allowed = _ENERGY_ROUNDING * size + record.error_estimate
    if not np.isfinite(size) or not abs(rdms.energy(hamiltonian) - record.e_tot) <= allowed:
        raise ValueError("e_tot is not the energy of the RDMs")


def read_record(path: FilePath, max_memory: float | None = None) -> Record:
    with container.reading(path, "result", FORMAT_VERSION, max_memory) as file:
        hamiltonian = _read_hamiltonian(file)
        norb = hamiltonian.norb
        alpha, beta = read_reals(file, "correlated/rdm1s", (2, norb, norb))
        same_alpha, mixed, same_beta = read_reals(file, "correlated/rdm2s", (3, norb, norb, norb, norb))
        occupied = read_integers(file, "frozen_occupied", (None,)).tolist()
        virtual = read_integers(file, "frozen_virtual", (None,)).tolist()
        count = norb + len(occupied) + len(virtual)
        if len(set(range(count)) - {*occupied, *virtual}) != norb:
            raise ValueError("the frozen orbitals repeat or are out of range")
        conditions = container.read_words(file, "blocks/condition")
        sizes = read_integers(file, "blocks/size", (len(conditions),)).tolist()
        record = Record(
            e_tot=float(read_reals(file, "e_tot", ())),
            e_lower=float(read_reals(file, "e_lower", ())),
            status=Status(container.read_text(file, "status")),
            error_estimate=float(read_reals(file, "error_estimate", ())),
            settings=read_json(file, "settings"),
            history=container.read_history(file),
            blocks=tuple(zip(conditions, sizes, strict=True)),
            hamiltonian=hamiltonian,
            active_rdms=Rdms((alpha, beta), (same_alpha, mixed, same_beta)),
            mo_coeff=read_reals(file, "mo_coeff", (None, count)) if "mo_coeff" in file else None,
            frozen_occupied=tuple(occupied),
            frozen_virtual=tuple(virtual),
            molecule=read_json(file, "molecule") if "molecule" in file else None,
            _three_rdm=_read_three_rdm(file, norb) if "three_rdm" in list(file) else None,
            _certificate=_read_certificate(file) if "certificate" in list(file) else None,
        )
        if record.converged and not container.has_checksum(file, "e_tot"):
            _check_energy(record)
        return record
