"""The `v2rdm` command."""
