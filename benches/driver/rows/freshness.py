"""How long a change in a register takes to show in /metrics."""

import random
import time
from statistics import median, quantiles

from ..bench import Bench, NotYet, wait_for
from ..devices import Devices, Site
from ..exporters import cellbus
from ..exporters.exporter import Exporter
from ..layout import STRING, value
from ..report import Figure
from .polling import polling

BAUD = 115200
INTERVAL = 0.1
# The first float is the worst case: it waits for the rest of its poll before it is published.
POINT = STRING.points[0]


def time_change(devices: Devices, exporter: Exporter, new: int) -> float:
    def check() -> None:
        if (shown := exporter.scrape().get(exporter.series(0, POINT))) != str(new):
            raise NotYet(f"a register changed to {new}, and /metrics still shows {shown}")

    started = time.monotonic()
    devices.set_first_float(new)
    wait_for(check, pause=0.001)
    return time.monotonic() - started


def measure(bench: Bench) -> list[Figure]:
    delays, phases = [], random.Random(1)
    with polling(bench, Site(STRING, INTERVAL, BAUD), cellbus.start) as (devices, exporter):
        for new in range(bench.pick(150, 5)):
            time.sleep(phases.uniform(0, INTERVAL))
            delays.append(time_change(devices, exporter, new))
        devices.set_first_float(value(0, POINT.address))
        devices.take_record()
        devices.finish_record()
    worst, bound = quantiles(delays, n=100, method="inclusive")[98], INTERVAL + STRING.wire_time(BAUD)
    return [
        Figure("interval plus wire time", bound * 1000, "ms"),
        Figure("median delay", median(delays) * 1000, "ms"),
        Figure("99th percentile", worst * 1000, "ms"),
        Figure("99th percentile / interval plus wire time", worst / bound, at_most=1),
    ]
