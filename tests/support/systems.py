"""Small systems for the tests, with integrals and exact answers that come from PySCF alone."""

import numpy as np
from pyscf import ao2mo, fci, gto
from scipy.stats import ortho_group

from v2rdm.model.hamiltonian import Hamiltonian

WATER = "O 0 0 0; H 0 0.756950 0.585882; H 0 -0.756950 0.585882"
LITHIUM_HYDRIDE = "Li 0 0 0; H 0 0 1.5957"
NITROGEN = "N 0 0 0; N 0 0 1.09768"
H4 = "H 0 0 0; H 0 0 1.2; H 0 0 2.6; H 0 0 3.8"


def molecule(atom, basis="sto-6g", **keywords):
    return gto.M(atom=atom, basis=basis, verbose=0, **keywords)


def mean_field(atom, basis="sto-6g", **keywords):
    return molecule(atom, basis, **keywords).RHF().run(conv_tol=1e-11)


def random_rotation(size, seed=0):
    return ortho_group.rvs(size, random_state=seed)


def integrals(mf, mo_coeff=None):
    orbitals = mf.mo_coeff if mo_coeff is None else mo_coeff
    eri = ao2mo.restore(1, ao2mo.full(mf.mol, orbitals), orbitals.shape[1])
    return orbitals.T @ mf.get_hcore() @ orbitals, eri


def hamiltonian_of(mf, mo_coeff=None):
    return Hamiltonian.from_arrays(*integrals(mf, mo_coeff), mf.mol.nelec, mf.energy_nuc())


def hubbard_ring(sites, repulsion):
    eri = np.zeros((sites,) * 4)
    eri[(np.arange(sites),) * 4] = repulsion
    neighbours = np.roll(np.eye(sites), 1, axis=0)
    return -neighbours - neighbours.T, eri


def energy_from_rdms(mf, mo_coeff, rdm1, rdm2):
    h1, eri = integrals(mf, mo_coeff)
    return mf.energy_nuc() + np.vdot(h1, rdm1) + np.vdot(eri, rdm2) / 2


def exact_state(h1, eri, nelec, spin=None):
    """The lowest state of a spin, by default S = |M_S|, from the whole Hamiltonian matrix."""
    norb = len(h1)
    spin = abs(nelec[0] - nelec[1]) / 2 if spin is None else spin
    matrix = fci.direct_spin1.pspace(h1, eri, norb, nelec, np=10**4)[1]
    energies, vectors = np.linalg.eigh(matrix)
    shape = [fci.cistring.num_strings(norb, count) for count in nelec]
    for energy, vector in zip(energies, vectors.T, strict=True):
        state = vector.reshape(shape).copy()
        if abs(fci.spin_square(state, norb, nelec)[0] - spin * (spin + 1)) < 1e-6:
            return energy, state
    raise AssertionError("no state has that spin")


def exact_energy(mf):
    return exact_state(*integrals(mf), mf.mol.nelec)[0] + mf.energy_nuc()
