"""All dense and sparse arithmetic of the first-order steps: products, eigensystems, scales and factors."""
