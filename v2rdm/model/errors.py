"""Refusals."""


class UnsupportedError(NotImplementedError, ValueError):
    """A request that the method cannot meet. It is bad input, and what PySCF calls not implemented."""
