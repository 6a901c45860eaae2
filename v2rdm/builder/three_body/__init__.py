"""What only the conditions on the 3-RDM need: its variables, their blocks, and their first multipliers."""
