"""A molecule or a mean field → the Hamiltonian of the correlated orbitals."""
