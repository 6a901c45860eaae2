"""What runs under mpiexec: `python mpi_cases.py CASE FOLDER`. Each rank reports to FOLDER/RANK."""

import json
import os
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
from pyscf import mcscf
from scipy import sparse
from sdp_samples import planted_problem
from systems import H4, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm.builder import Structure, division
from v2rdm.run.progress import StepLog
from v2rdm.sdp.blocks.gram import gram
from v2rdm.sdp.linalg.normal_equations import Factor
from v2rdm.sdp.parallel.mpi import ranks_of
from v2rdm.sdp.parallel.workers import Workers

TOLERANCE = 1e-3
BENT_H5 = "H 0 0 0; H 0 0.2 1.2; H 0.3 0 2.5; H 0 0.9 3.3; H 1 0 4.4"


def summary(result):
    energy = result.active_rdms.energy(result.hamiltonian)
    return {
        "e_tot": result.e_tot,
        "e_lower": result.e_lower,
        "converged": result.converged,
        "of_rdms": energy,
    }


def own_signs(mf, comm):
    """Each rank's SCF may end on other signs."""
    mf.mo_coeff = mf.mo_coeff * np.random.default_rng(comm.rank if comm else 0).choice(
        [-1, 1], len(mf.mo_occ)
    )
    return mf


def energies(comm, _=None):
    """Without `comm`, the references: serial, and polished."""
    shared = {"comm": comm, "conv_tol": TOLERANCE, "polish": False} if comm else {}
    low_rank, ring, ion = {"low_rank": bool(comm)}, hubbard_ring(6, 4.0), molecule(BENT_H5, charge=-1)
    results = {
        "PQG": v2rdm.from_integrals(*ring, 6, conditions="PQG", verbose=0, **shared),
        "stored T2'": v2rdm.V2RDM(own_signs(mean_field(H4), comm), **shared).run().result,
        "low rank": v2rdm.kernel(ion, **low_rank, **shared),
        "open shell": v2rdm.kernel(molecule(H4, spin=2), "PQGT2", symmetry=False, **low_rank, **shared),
        "two blocks a family": v2rdm.from_integrals([[-1.0]], [0.5], 2, conditions="P", verbose=0, **shared),
        "polished": v2rdm.kernel(molecule(H4), comm=comm),
    }
    found = {name: summary(result) for name, result in results.items()}
    mf = own_signs(mean_field(H4, "6-31g"), comm)
    mc = mcscf.CASSCF(mf, 4, 4).set(conv_tol=1e-4 if comm else 1e-7)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG", **(shared | {"conv_tol": 1e-5} if comm else {}))
    found["CASSCF"] = summary(mc.run().fcisolver.result) | {"e_tot": mc.e_tot}
    planted = v2rdm.sdp.solve(planted_problem(0)[0], comm=comm).objective
    return {"results": found, "orbitals": mc.mo_coeff.tolist(), "planted": planted}


def split_blocks(comm, _):
    """Every operator block is shared by all ranks."""
    division._LARGEST_SHARE = 0.0
    return summary(v2rdm.kernel(molecule(BENT_H5, charge=-1), low_rank=True, conv_tol=TOLERANCE, comm=comm))


def gram_product(comm, _=None):
    """With whole blocks, some ranks hold none of a family."""
    ranks = ranks_of(comm)
    if comm:
        division._LARGEST_SHARE = np.inf
    with ranks.together():
        operators = Structure(np.zeros(5, dtype=int), (2, 2), "PT1T2'", True, True, ranks).operators
        matrix = gram(
            operators, [sparse.eye_array(n, format="csr") for n in operators.sizes], Workers(), ranks
        )
        return ranks.sum(matrix @ np.cos(np.arange(matrix.shape[0]))).tolist()


def failures(comm, folder):
    """Each is raised on every rank, and leaves the ranks fit for the next."""
    mol, solve, found = molecule(H4), Factor.solve, {}
    options = {"comm": comm, "polish": False, "conv_tol": 1e-9}

    def after_some_steps(action):
        calls = []

        def failing(*arguments):
            calls.append(None)
            if len(calls) == 20 and comm.rank == 1:
                action()
            return solve(*arguments)

        Factor.solve = failing

    attempts = {
        "error": (lambda: 1 / 0, {}),
        "signal": (lambda: os.kill(os.getpid(), signal.SIGINT), {"chkfile": folder / "run.chk"}),
        "option": (bool, {"conditions": "PQX" if comm.rank == 1 else "PQG"}),
        "memory": (bool, {"max_memory": 1 if comm.rank == 1 else 4000}),
        "time": (bool, {"max_time": 0.01 if comm.rank == 1 else None}),
    }
    for name, (action, own) in attempts.items():
        after_some_steps(action)
        try:
            found[name] = v2rdm.kernel(mol, **options | own).status.value
        except BaseException as error:
            found[name] = f"{type(error).__name__}: {error}"
    return found


def resume(comm, folder):
    """Go on from the serial run's checkpoint, and leave one for it."""
    StepLog.__call__ = lambda *_: (folder / f"logged by {comm.rank}").touch()
    result = v2rdm.kernel(molecule(BENT_H5, charge=-1), chkfile=folder / "run.chk", max_cycle=10, comm=comm)
    return [step.objective for step in result.history]


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    warnings.simplefilter("ignore")
    case, folder = sys.argv[1], Path(sys.argv[2])
    (folder / str(COMM_WORLD.rank)).write_text(json.dumps(globals()[case](COMM_WORLD, folder)))
