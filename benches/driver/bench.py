"""What every row is given."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

BENCHES = Path(__file__).resolve().parent.parent
# Generous, because the machine may be busy; a healthy run never waits this long.
PATIENCE = 60.0


class BenchError(Exception):
    """The benchmark cannot go on, or a program published something wrong."""


class NotYet(BenchError):
    """What is waited for has not happened."""


@dataclass(frozen=True)
class Bench:
    cellbus: Path
    examples: Path
    brief: bool
    soak_seconds: int

    def pick(self, full: T, brief: T) -> T:
        return brief if self.brief else full


def wait_for(attempt: Callable[[], T], pause: float = 0.1) -> T:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return attempt()
        except NotYet:
            if time.monotonic() > deadline:
                raise
        time.sleep(pause)
