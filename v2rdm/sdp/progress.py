"""What a solve is doing, and what it has proven so far. A log may read both at any time."""

from collections.abc import Iterator
from contextlib import contextmanager

from .certify.bracket import Bracket


class Progress:
    def __init__(self) -> None:
        self.activity = "taking steps"
        self.bracket = Bracket()

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        before = self.activity
        self.activity = activity
        yield
        self.activity = before
