"""The interior-point steps that give the last digits."""
