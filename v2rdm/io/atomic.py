"""Atomic writing. The code lives in `sdp`, which writes SDPA files and may import nothing from here."""

from ..sdp.atomic import atomic_path, check_writable

__all__ = ["atomic_path", "check_writable"]
