"""Hamiltonian → working orbitals: adapted to symmetry, canonical, and continuous between solves."""
