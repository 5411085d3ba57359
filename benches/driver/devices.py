"""The process that plays the devices, and its record of how they were polled."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from . import process
from .bench import Bench, BenchError, NotYet, wait_for
from .layout import TURNAROUND, Layout


@dataclass(frozen=True)
class Site:
    layout: Layout
    interval: float
    # None is Modbus TCP.
    baud: int | None = None
    ports: int = 1
    units: int = 1
    dead: tuple[int, ...] = ()
    fault_every: int | None = None

    def devices_on(self, port: int) -> range:
        """Devices are numbered from 0, port after port."""
        return range(port * self.units, (port + 1) * self.units)

    @property
    def live(self) -> list[int]:
        return [n for n in range(self.ports * self.units) if n % self.units + 1 not in self.dead]


@dataclass
class Record:
    """As `Report` in devices/plant.rs."""

    polls: list[list[float]]
    requests: int
    registers: int
    faults: int
    hasty_requests: int
    seconds_behind: float

    def extend(self, later: "Record") -> None:
        for polls, more in zip(self.polls, later.polls, strict=True):
            polls += more
        for name in vars(self).keys() - {"polls"}:
            setattr(self, name, getattr(self, name) + getattr(later, name))

    def cycles(self) -> list[float]:
        return [after - before for polls in self.polls for before, after in pairwise(polls)]

    def missed_polls(self, interval: float) -> int:
        """Whole intervals without a poll, between the first poll of any device and the last."""
        start, end = min(polls[0] for polls in self.polls), max(polls[-1] for polls in self.polls)
        at_edges = sum(
            int((p[0] - start) / interval - 0.5) + int((end - p[-1]) / interval - 0.5) for p in self.polls
        )
        return at_edges + sum(max(0, round(cycle / interval) - 1) for cycle in self.cycles())


class Devices:
    def __init__(self, site: Site, running: process.Process) -> None:
        self.site, self.process = site, running
        self.ports: list[str] = self._ask(None)

    def _ask(self, command: str | None) -> Any:  # noqa: ANN401
        child = self.process.child
        assert child.stdin and child.stdout
        self.process.check_running()
        if command:
            print(command, file=child.stdin, flush=True)
        if not (line := child.stdout.readline()):
            raise BenchError(f"the devices have stopped:\n{self.process.log.read_text()}")
        return json.loads(line)

    def set_first_float(self, value: float) -> None:
        self._ask(str(value))

    def take_record(self) -> Record:
        """What has happened since the last call."""
        return Record(**self._ask("report"))

    def finish_record(self, least_polls: int = 2) -> Record:
        """The same, but it goes on until every live device has had this many polls."""
        record = self.take_record()

        def check() -> Record:
            if any(len(record.polls[device]) < least_polls for device in self.site.live):
                record.extend(self.take_record())
                raise NotYet(f"a device was polled fewer than {least_polls} times")
            return record

        return wait_for(check)

    def watch(self, seconds: float) -> Record:
        self.take_record()
        time.sleep(seconds)
        return self.finish_record()


@contextmanager
def start(bench: Bench, site: Site) -> Iterator[Devices]:
    options = [f"--ports={site.ports}", f"--units={site.units}", f"--first={site.layout.points[0].address}"]
    options += [f"--dead={unit}" for unit in site.dead]
    if site.baud:
        options += [f"--baud={site.baud}", f"--turnaround-us={TURNAROUND * 1e6:.0f}"]
    if site.fault_every:
        options.append(f"--fault-every={site.fault_every}")
    with process.start("the devices", [bench.examples / "bench-devices", *options], piped=True) as running:
        yield Devices(site, running)
