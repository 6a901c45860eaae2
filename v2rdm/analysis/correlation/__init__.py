"""The correlation energy outside an active space, by the adiabatic connection."""
