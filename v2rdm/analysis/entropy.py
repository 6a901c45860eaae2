"""How much each orbital is entangled with the rest."""

from typing import Any

import numpy as np
from scipy.special import entr

from .response.single_state import unmixed
from .source.state import State, as_state


def orbital_entropies(result: Any) -> np.ndarray:
    """`−Σ w ln w` over an orbital's four states: empty, alpha, beta and full.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.

    Returns:
        A value between 0 and ln 4 for each orbital of `result.rdm1`, or of a CASSCF's `mo_coeff`.
    """
    return entropies_of(as_state(result, "orbital_entropies"))


def entropies_of(state: State) -> np.ndarray:
    state = unmixed(state, "orbital_entropies")
    alpha, beta = (np.diag(density) for density in state.spin_densities())
    full = np.einsum("pppp->p", state.two) / 2
    weights = np.array([1 - alpha - beta + full, alpha - full, beta - full, full])
    entropies = np.zeros(state.embedding.orbital_count)
    entropies[state.embedding.active] = entr(weights.clip(0, 1)).sum(axis=0)
    return entropies
