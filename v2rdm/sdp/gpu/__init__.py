"""The steps on a GPU. This package alone needs CuPy, and it is imported on first use."""
