"""The spin coupling of the two irons in the (30e, 20o) model of [Fe2S2(SCH3)4]²⁻.

    python examples/iron_sulfur_coupling.py FCIDUMP

The file is the model of Li and Chan, J. Chem. Theory Comput. 13 (2017) 2681, from
github.com/zhendongli2008/Active-space-model-for-Iron-Sulfur-Clusters. Its orbitals are localised.
"""

import sys

import v2rdm

IRONS = [[2, 3, 4, 5, 6], [13, 14, 15, 16, 17]]  # the 3d shells
SULFURS = [0, 1, 7, 8, 9, 10, 11, 12, 18, 19]

if len(sys.argv) != 2:
    sys.exit(__doc__)
result = v2rdm.from_fcidump(sys.argv[1], conditions="PQG", conv_tol=1e-3, verbose=0)
couplings = v2rdm.analysis.spin_correlations(result, [*IRONS, SULFURS])

print(result)
print(f"{'<S_A·S_B>':<10}{'Fe 1':>9}{'Fe 2':>9}{'S':>9}")
for name, row in zip(("Fe 1", "Fe 2", "S"), couplings, strict=True):
    print(f"{name:<10}" + "".join(f"{value:9.3f}" for value in row))
print(f"Sum: {abs(couplings.sum()):.3f}. Two spins of 5/2 in a singlet would have <S_1·S_2> = -8.75")
