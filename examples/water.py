"""Water under four sets of conditions, beside FCI. The last result goes to water.h5."""

from pyscf import gto

import v2rdm

mol = gto.M(atom="O 0 0 0; H 0 0.756950 0.585882; H 0 -0.756950 0.585882", basis="sto-6g", verbose=0)
mf = mol.RHF().run()

print(f"{'conditions':<12}{'energy / Eh':>15}{'lower bound':>15}{'E - E(FCI)':>13}{'2-RDM error':>13}")
for conditions in ("PQG", "PQGT1", "PQGT1T2", "PQGT1T2'"):
    result = v2rdm.kernel(mf, conditions=conditions)
    fci = v2rdm.compare_fci(result)
    remark = "" if result.converged else "  not converged"
    print(
        f"{conditions:<12}{result.e_tot:15.7f}{result.e_lower:15.7f}{fci.error:13.2e}{fci.rdm2_error:13.1e}{remark}"
    )
print(f"{'FCI':<12}{fci.e_fci:15.7f}")

result.save("water.h5")
print("Wrote water.h5")
