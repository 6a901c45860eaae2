"""Everything that knows about PySCF objects."""
