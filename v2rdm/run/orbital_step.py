"""What CASCI or CASSCF says about a solve of its active space."""

from dataclasses import dataclass

from ..io.checkpoint import OrbitalRun


@dataclass(frozen=True)
class OrbitalStep:
    expected_gain: float = 0.0  # of the macro step under way
    tol: float | None = None  # PySCF's keyword
    is_micro_iteration: bool = False  # any other solve of PySCF's optimiser may be the last
    is_first: bool = True  # otherwise the active orbitals have turned but little since the last solve
    # The rest comes from the optimiser of `v2rdm.CASSCF`.
    gradient_tol: float | None = None
    pause_at: float | None = None  # the estimated error at which the solver stops, and proves nothing
    run: OrbitalRun | None = None  # for the checkpoint

    @property
    def is_followed(self) -> bool:
        """Whether another solve is likely to go on from this one."""
        return self.pause_at is not None if self.gradient_tol else not self.is_first
