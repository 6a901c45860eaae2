"""The parts of a Gram matrix, summed in the plainest way."""

import numpy as np
from scipy import sparse


def dense_gram(parts, variables):
    total = np.zeros((variables, variables))
    for first, second, values, outer in (make() for make in parts):
        half = sparse.csr_array((values, (first, second)), (outer.shape[0],) * 2)
        total += outer.T @ (half + half.T) @ outer
    return total
