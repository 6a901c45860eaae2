"""CASSCF that optimises the orbitals and the RDMs together."""
