"""The options of a calculation, validated once."""

import os
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from ..builder.algebra.conditions import standard_name
from ..files.atomic import check_writable
from ..sdp.device_choice import check_device
from ..sdp.parallel.mpi import check_communicator, rank_count
from ..sdp.settings import Settings, check_flag


class UnknownOptionError(ValueError, TypeError):
    """A bad value by this package's rule, and an unexpected keyword by Python's."""


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    conditions: str = "PQGT1T2'"
    chkfile: str | os.PathLike[str] | None = None
    spin_adapt: bool = True
    symmetry: bool = True
    low_rank: bool | None = None
    comm: Any = None  # an mpi4py communicator

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "conditions", standard_name(self.conditions))
        if self.chkfile is not None and not isinstance(self.chkfile, str | os.PathLike):
            raise ValueError(f"chkfile must be a path or None, not {self.chkfile!r}")
        check_flag("spin_adapt", self.spin_adapt)
        check_flag("symmetry", self.symmetry)
        if self.low_rank is not None:
            check_flag("low_rank", self.low_rank)
        check_communicator(self.comm)
        check_device(self.device, rank_count(self.comm))

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
            raise UnknownOptionError(f"unknown option {name!r}: {hint}")
        return cls(**keywords)

    def check_chkfile(self) -> None:
        """Raise now what saving would raise after a long calculation."""
        if self.chkfile is not None:
            check_writable(self.chkfile)

    def as_json(self) -> dict[str, Any]:
        """What a result records."""
        return {name: value for name, value in vars(self).items() if name not in ("chkfile", "comm")}
