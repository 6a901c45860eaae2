"""The PySCF method and active-space solver, and what they read from PySCF's objects."""
