"""Hamiltonian → SDP, and y → RDMs. Knows no PySCF."""

from .algebra.conditions import parse_conditions
from .structure import Structure, build

__all__ = ["Structure", "build", "parse_conditions"]
