"""A result or a finished CAS calculation → the state and the integrals that an analysis reads."""
