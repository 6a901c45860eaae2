"""The dense and sparse linear algebra that all phases share."""
