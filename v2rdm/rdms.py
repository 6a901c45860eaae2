"""Spin-resolved reduced density matrices, in PySCF's FCI conventions."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rdms:
    """`one[σ][p,q] = <q† p>` and `two[στ][p,q,r,s] = <p†_σ r†_τ s_τ q_σ>`."""

    one: tuple[np.ndarray, np.ndarray]  # alpha, beta
    two: tuple[np.ndarray, np.ndarray, np.ndarray]  # alpha-alpha, alpha-beta, beta-beta

    def spin_summed_one(self) -> np.ndarray:
        return self.one[0] + self.one[1]

    def spin_summed_two(self) -> np.ndarray:
        same_alpha, mixed, same_beta = self.two
        return same_alpha + same_beta + mixed + mixed.transpose(2, 3, 0, 1)
