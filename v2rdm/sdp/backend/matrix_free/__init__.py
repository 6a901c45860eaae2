"""Operator blocks, which are never formed: their products, their Gram matrix and their eigenvectors."""
