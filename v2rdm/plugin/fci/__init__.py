"""FCI on PySCF's kernels, in all orbitals or in the leading natural ones, and the state that it finds."""
