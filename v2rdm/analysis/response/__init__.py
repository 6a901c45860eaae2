"""Equations of motion over one-electron operators: the extended Koopmans theorem and the extended RPA."""
