"""A running exporter: scraping it, and checking what it publishes."""

import gzip
import http.client
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..bench import PATIENCE, Bench, BenchError, NotYet, wait_for
from ..devices import Devices, Site
from ..layout import Point, value
from ..process import Process

# One step of single precision between 2 and 4. Any two of the devices' values differ by 400 times this.
TOLERANCE = 2.4e-7


@dataclass(frozen=True)
class Exporter:
    process: Process
    port: int
    # A point's name and labels as this program writes them, given the device's number.
    series: Callable[[int, Point], str]

    def pieces(self, path: str = "/metrics", compressed: bool = False) -> Iterator[bytes]:
        self.process.check_running()
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request("GET", path, headers={"Accept-Encoding": "gzip"} if compressed else {})
            response = connection.getresponse()
            if response.status != http.HTTPStatus.OK:
                raise BenchError(f"{self.process.name} answers {path} with status {response.status}")
            while piece := response.read1(1 << 18):
                yield piece
        except (OSError, http.client.HTTPException) as error:
            raise NotYet(f"cannot get {path} from {self.process.name}: {error}") from error
        finally:
            connection.close()

    def time_scrape(self, compressed: bool = False) -> tuple[float, int]:
        """The seconds from connecting to the last byte, and the bytes."""
        started = time.monotonic()
        size = sum(map(len, self.pieces(compressed=compressed)))
        return time.monotonic() - started, size

    def scrape(self, compressed: bool = False) -> dict[str, str]:
        body = b"".join(self.pieces(compressed=compressed))
        lines = (gzip.decompress(body) if compressed else body).decode().splitlines()
        return {words[0]: words[1] for line in lines if (words := line.split()) and words[0] != "#"}

    def count_right(self, samples: dict[str, str], site: Site) -> int:
        """How many of the site's values are there. A wrong one, or one of a dead device, is an error."""
        found, live = 0, set(site.live)
        for device in range(site.ports * site.units):
            for point in site.layout.points:
                if (text := samples.get(series := self.series(device, point))) is None:
                    continue
                expected = value(device, point.address) if device in live else None
                if expected is None or not abs(float(text) - expected) <= TOLERANCE:
                    raise BenchError(f"{self.process.name} publishes {series} {text}; expected {expected}")
                found += 1
        return found

    def await_values(self, site: Site) -> None:
        """Returns once a single scrape has every value of every live device right."""

        def check() -> None:
            found, wanted = self.count_right(self.scrape(), site), len(site.live) * len(site.layout.points)
            if found < wanted:
                raise NotYet(f"{self.process.name} publishes only {found} of {wanted} values")

        wait_for(check)


Starter = Callable[[Bench, Devices], AbstractContextManager[Exporter]]


def sorted_labels(device: int, point: Point) -> str:
    """A series as both Prometheus client libraries write it."""
    return f'{point.array.metric}{{cell="{point.cell}",device="pack{device}",site="north"}}'


def free_port() -> int:
    """One below the kernel's ephemeral range, where no outgoing connection can take it meanwhile."""
    for port in range(19742, 20742):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port
    raise BenchError("no free port from 19742 to 20741")


@contextmanager
def config_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cellbus-bench-") as folder:
        yield Path(folder)
