"""Blocks that are never formed: their products, their scaling and their share of the normal equations."""
