"""The parts of the `v2rdm` command."""
