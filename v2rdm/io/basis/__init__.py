"""Basis sets and their core potentials, from a file or from PySCF's library."""
