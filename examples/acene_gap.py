"""The vertical singlet–triplet gap of an acene from π-space CASSCF, with AC0 and with MC-PDFT.

    python examples/acene_gap.py [RINGS] [BASIS]

The default is naphthalene in cc-pVDZ, with fitted integrals.
"""

import sys

from acene import acene
from pyscf import mcpdft, mcscf
from pyscf.data.nist import HARTREE2EV
from pyscf.mcscf import avas

import v2rdm

rings = int(sys.argv[1]) if len(sys.argv) > 1 else 2
mol = acene(rings, verbose=0, basis=sys.argv[2] if len(sys.argv) > 2 else "cc-pvdz")
mf = mol.RHF().density_fit().run()
orbital_count, electron_count, orbitals = avas.avas(mf, ["C 2pz"])

energies = {"CASSCF": [], "AC0": [], "tPBE": []}
for spin in (0, 1):
    electrons = (electron_count // 2 + spin, electron_count // 2 - spin)
    mc = mcscf.CASSCF(mf, orbital_count, electrons)
    mc.fcisolver = v2rdm.FCISolver(mol, conditions="PQG", conv_tol=1e-5)
    mc.run(orbitals, conv_tol=1e-5)
    if not (mc.converged and mc.fcisolver.converged):
        sys.exit(f"The CASSCF for S = {spin} did not converge")
    orbitals = mc.mo_coeff

    # MC-PDFT's constructor drops a custom solver. This one starts from the solution that it has.
    pdft = mcpdft.CASCI(mf, "tPBE", orbital_count, electrons)
    pdft.fcisolver = mc.fcisolver
    energies["CASSCF"].append(mc.e_tot)
    energies["AC0"].append(v2rdm.ac0(mc).e_tot)
    energies["tPBE"].append(pdft.run(orbitals).e_tot)

gaps = {method: (triplet - singlet) * HARTREE2EV for method, (singlet, triplet) in energies.items()}
print(f"{'method':<8}{'singlet / Eh':>15}{'triplet / Eh':>15}{'gap / eV':>10}")
for method, (singlet, triplet) in energies.items():
    print(f"{method:<8}{singlet:15.5f}{triplet:15.5f}{gaps[method]:10.2f}")
