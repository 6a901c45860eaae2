"""What runs under mpiexec: `python mpi_cases.py CASE FOLDER`. Each rank reports to FOLDER/RANK."""

import json
import os
import signal
import sys
import time
import warnings
from itertools import count
from pathlib import Path

import numpy as np
from gram_matrices import dense_gram
from pyscf import mcpdft, mcscf
from scipy import sparse
from sdp_samples import planted_problem
from systems import H4, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm.builder import Structure
from v2rdm.run import workspace
from v2rdm.run.progress import StepLog
from v2rdm.sdp.backend.matrix_free.gram import gram_parts
from v2rdm.sdp.backend.normal_equations import Factor
from v2rdm.sdp.parallel.mpi import MpiCommunicator, communicator_of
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
        "verified": v2rdm.verify(result).e_lower,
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
        "3POS": v2rdm.from_integrals(*hubbard_ring(3, 4.0), 3, conditions="3POS", verbose=0, **shared),
        "3POS in sectors": v2rdm.kernel(molecule(H4), "3POS", **shared),
        "polished": v2rdm.kernel(molecule(H4), comm=comm),
    }
    found = {name: summary(result) for name, result in results.items()}
    mf = own_signs(mean_field(H4, "6-31g"), comm)
    mc = mcscf.CASSCF(mf, 4, 4).set(conv_tol=1e-4 if comm else 1e-7)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG", **(shared | {"conv_tol": 1e-5} if comm else {}))
    found["CASSCF"] = summary(mc.run().fcisolver.result) | {"e_tot": mc.e_tot}
    coupled = v2rdm.CASSCF(own_signs(mean_field(H4, "6-31g"), comm), 7, 4, "PQG", **shared)
    found["v2rdm.CASSCF"] = summary(coupled.run(conv_tol_grad=3e-3).fcisolver.result)
    planted = v2rdm.sdp.solve(planted_problem(0)[0], comm=comm).objective
    return {"results": found, "orbitals": mc.mo_coeff.tolist(), "planted": planted}


def refused_mix(comm, folder):
    """Only rank 0 has the option that is refused."""
    mf = mean_field(H4)
    chkfile = folder / "run.chk" if comm.rank == 0 else None
    solvers = [v2rdm.FCISolver(mf.mol, "PQG", spin=spin, comm=comm, chkfile=chkfile) for spin in (0, 2)]
    try:
        mcscf.state_average_mix(v2rdm.CASSCF(mf, 2, 2), solvers, (0.5, 0.5)).run()
    except ValueError as error:
        return str(error)
    return "not refused"


def split_blocks(comm, _):
    """One operator block is most of the work, so the ranks share it."""
    options = {"low_rank": True, "conv_tol": TOLERANCE, "comm": comm} if comm else {}
    return summary(v2rdm.kernel(molecule(BENT_H5, charge=-1), "PQGT2'", **options))


def gram_product(comm, _=None):
    """With whole blocks, some ranks hold none of a family."""
    ranks = communicator_of(comm)
    with ranks.together():
        operators = Structure(np.arange(5) % 2, (2, 2), "PT1T2'", True, True, ranks).operators
        weights = [sparse.eye_array(size, format="csr") for size in operators.sizes]
        y, parts = (
            np.cos(np.arange(len(operators.couplings))),
            gram_parts(operators, operators.blocks, weights, Workers(), ranks),
        )
        return ranks.sum(dense_gram(parts, len(y)) @ y).tolist()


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


class Recording:
    """A communicator that notes the longest buffer that it is handed."""

    def __init__(self, comm):
        self.comm, self.longest = comm, 0

    def __getattr__(self, name):
        def call(*buffers):
            for buffer in buffers:
                data = buffer[0] if isinstance(buffer, list) else buffer
                self.longest = max(self.longest, getattr(data, "nbytes", 0))
            return getattr(self.comm, name)(*buffers)

        return call


def short_messages(comm, _):
    """Each exchange of more than a message holds, against its value without MPI."""
    ranks = MpiCommunicator(recording := Recording(comm), longest_message=200)
    texts = [str(rank) * 333 * rank for rank in range(ranks.size)]
    right = [
        ranks.collect(texts[ranks.rank]) == texts,
        ranks.collect_on_first(texts[ranks.rank]) == (texts if ranks.rank == 0 else []),
        ranks.on_first(lambda: texts) == texts,
    ]
    for height, width in ((2, 70), (23, 7), (5, 0)):
        matrix, share = np.arange(1.0 * height * width).reshape(width, height).T, ranks.share(height)
        right.append(np.array_equal(ranks.join_rows(matrix[share], height), matrix))
        right.append(np.array_equal(ranks.sum_rows(matrix), ranks.size * matrix[share]))
        right.append(np.array_equal(ranks.sum(matrix.copy()), ranks.size * matrix))
    return {"right": right, "longest": ranks.largest(recording.longest)}


def solvated(mc):
    mc = mc.PCM()
    mc.with_solvent.lebedev_order = 5
    return mc


def pyscf_objects(comm, _=None, solver=v2rdm.FCISolver):
    """What each rank computes from its own objects after a run. The SCF is left for the run to do."""

    def run(mc, wrap=lambda mc: mc):
        mc.fcisolver = solver(mc.mol, "PQG", comm=comm)
        return wrap(mc).run()

    def hydride(length=1.0):
        return molecule(f"He 0 0 0; H 0 0 {length}", "6-31g", charge=1)

    mf, found = hydride().RHF(), {}
    casci = run(mcscf.CASCI(mf, 2, 2))
    found["SCF"] = [mf.e_tot, casci.Gradients().kernel()[0, 2]]
    for kind in (mcscf.CASCI, mcscf.CASSCF):
        mc = run(kind(hydride().RHF(), 2, 2), solvated)
        found[f"{kind.__name__} in water"] = [mc.e_tot, mc.with_solvent.e, np.linalg.norm(mc.get_hcore())]
    fitted = run(mcscf.CASSCF(hydride().RHF().density_fit("def2-svp-jkfit"), 2, 2))
    found["fitted"] = [fitted.e_tot, fitted.Gradients().kernel()[0, 2]]
    pdft = run(mcpdft.CASSCF(hydride().RHF().run(), "tPBE", 2, 2, grids_level=0))
    found["MC-PDFT"] = [pdft.e_tot, pdft.e_mcscf]
    moved = run(mcscf.CASCI(hydride(1.0 + 0.3 * (comm.rank if comm else 0)).RHF().run(), 2, 2))
    found["molecule of rank 0"] = [moved.Gradients().kernel()[0, 2], moved._scf.energy_tot()]

    own = [{"comm": comm.Dup(), "polish": False, "conv_tol": 1e-6} if comm else {} for _ in range(2)]
    solvers = [solver(mf.mol, "PQG", spin=spin, **options) for spin, options in zip((0, 2), own, strict=True)]
    found["duplicates"] = list(mcscf.state_average_mix(mcscf.CASCI(mf, 2, 2), solvers).run().e_states)
    return found


def settings(comm, _):
    found, solve, mf = {"threads": []}, workspace.solve_with, mean_field("H 0 0 0; H 0 0 0.8")

    def counting(*arguments, **options):
        found["threads"].append(options["threads"])
        return solve(*arguments, **options)

    workspace.solve_with, options = counting, {"comm": comm, "polish": False}
    v2rdm.V2RDM(mf, "PQG", **options).run(threads=2)
    mc = mcscf.CASCI(mf, 2, 2).set(max_memory=1000 + comm.rank)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG", **options).set(threads=3)
    found["own memory"] = mc.run().max_memory == 1000 + comm.rank
    workspace.solve_with = solve

    groups = comm.Split(comm.rank // 2), comm
    solvers = [v2rdm.FCISolver(mf.mol, "PQG", spin=2 * i, comm=group) for i, group in enumerate(groups)]
    try:
        mcscf.state_average_mix(mcscf.CASCI(mf, 2, 2), solvers).run()
    except ValueError as error:
        found["other ranks"] = str(error)
    return found


def three_ranks(comm, folder):
    return short_messages(comm, folder) | settings(comm, folder)


def terminated(comm, folder):
    """The polish leaves the other rank waiting, and it must outlive the signal until rank 0 has saved."""
    processes, steps = comm.allgather(os.getpid()), count(1)

    def signal_all(*_):
        if next(steps) == 3:
            for process in reversed(processes):
                os.kill(process, signal.SIGTERM)
                time.sleep(0.3)

    StepLog.__call__ = signal_all
    v2rdm.kernel(molecule(H4), "PQG", chkfile=folder / "run.chk", comm=comm)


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
