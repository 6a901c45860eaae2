"""A result made from PySCF's FCI, for tests of files and plots that need no solver."""

import numpy as np
from pyscf import ao2mo, fci

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.model.rdms import Rdms
from v2rdm.result import Result
from v2rdm.sdp.solution import Status, Step


def random_integrals(norb, seed=0):
    random = np.random.default_rng(seed)
    h1 = random.normal(size=(norb, norb))
    pairs = norb * (norb + 1) // 2
    return h1 + h1.T, ao2mo.restore(1, random.normal(size=pairs * (pairs + 1) // 2), norb)


def exact_result(frozen_occupied=(), frozen_virtual=()):
    norb, nelec = 3, (2, 1)
    h1, eri = random_integrals(norb)
    energy, vector = fci.direct_spin1.kernel(h1, eri, norb, nelec, ecore=1.5)
    phases = ["admm"] * 3 + ["newton"] * 2 + ["polish"]
    return Result(
        e_tot=float(energy),
        e_lower=-np.inf,
        status=Status.CONVERGED,
        error_estimate=1e-7,
        settings={"conditions": "PQGT1T2′", "conv_tol": 1e-6, "polish": True, "max_time": None},
        history=tuple(
            Step(
                phase,
                energy + 0.1**k,
                energy,
                0.2**k,
                0.3**k,
                0.4**k,
                0.1**k,
                0.5 * k,
                (5 - k, 2)[: 2 * (k < 5)],
            )
            for k, phase in enumerate(phases)
        ),
        blocks=(("P", 3), ("P", 9), ("G", 18), ("T2'", 33)),
        hamiltonian=Hamiltonian(h1, eri, nelec, 1.5, np.zeros(norb, dtype=int)),
        active_rdms=Rdms(*fci.direct_spin1.make_rdm12s(vector, norb, nelec)),
        mo_coeff=np.eye(norb + len(frozen_occupied) + len(frozen_virtual)),
        frozen_occupied=frozen_occupied,
        frozen_virtual=frozen_virtual,
        molecule={"atom": [["Li", [0.0, 0.0, 0.0]]], "charge": 0},
    )
