"""The geometry of water from v2RDM-CASSCF(4,4) with analytic gradients. Needs geomeTRIC."""

import numpy as np
from pyscf import gto, mcscf
from pyscf.geomopt.geometric_solver import optimize

import v2rdm

mol = gto.M(atom="O 0 0 0; H 0 0.80 0.60; H 0 -0.80 0.60", basis="6-31g", symmetry=True, verbose=0)
mc = v2rdm.CASSCF(mol.RHF().run(), 4, 4, conditions="PQG")
# The bonding and antibonding orbitals of the two O–H bonds.
mc.kernel(mcscf.sort_mo_by_irrep(mc, mc.mo_coeff, {"A1": 2, "B2": 2}, {"A1": 2, "B1": 1}))

oxygen, *hydrogens = optimize(mc).atom_coords(unit="Angstrom")
first, second = hydrogens - oxygen
length = np.linalg.norm(first)
print(f"R(OH) = {length:.4f} Å, angle = {np.degrees(np.arccos(first @ second / length**2)):.2f}°")
