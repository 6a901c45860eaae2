"""CAS objects and results with FCI's RDMs, for tests of the analyses."""

from dataclasses import replace

import numpy as np
from pyscf import fci, mcscf
from saved_results import exact_result
from state_vectors import annihilators, rdms_of
from systems import exact_state

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.model.rdms import Rdms


def finished(mc, orbitals=None):
    """The CASSCF or CASCI, converged tightly on the state with S = |M_S|."""
    spin = abs(mc.nelecas[0] - mc.nelecas[1]) / 2
    mc.fix_spin_(ss=spin * (spin + 1))
    mc.fcisolver.conv_tol, mc.fcisolver.lindep = 1e-13, 1e-18
    if isinstance(mc, mcscf.mc1step.CASSCF):
        mc.conv_tol = 1e-10
    return mc.run(orbitals)


def full_ci(mf):
    return finished(mcscf.CASCI(mf, mf.mo_coeff.shape[1], mf.mol.nelec))


def result_of(h1, eri, nelec, state=None, **fields):
    """A result that holds a vector of Fock space, by default the lowest state with S = |M_S|."""
    if state is None:
        rdms = Rdms(*fci.direct_spin1.make_rdm12s(exact_state(h1, eri, nelec)[1], len(h1), nelec))
    else:
        rdms = rdms_of(state, len(h1))
    hamiltonian = Hamiltonian.from_arrays(h1, eri, nelec)
    fields = {"error_estimate": 1e-12, "mo_coeff": None, "molecule": None} | fields
    return replace(exact_result(), hamiltonian=hamiltonian, active_rdms=rdms, **fields)


def excitation_operators(norb, beta_sign=1):
    """The matrices of E_pq in Fock space."""
    a = annihilators(norb)
    return [
        [a[2 * p].T @ a[2 * q] + beta_sign * a[2 * p + 1].T @ a[2 * q + 1] for q in range(norb)]
        for p in range(norb)
    ]


def hamiltonian_matrix(h1, eri):
    e = np.array([[matrix.toarray() for matrix in row] for row in excitation_operators(len(h1))])
    one_body = np.tensordot(h1 - np.einsum("prrq->pq", eri) / 2, e)
    return one_body + (e @ np.tensordot(eri, e)).sum(axis=(0, 1)) / 2
