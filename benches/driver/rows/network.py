"""What polling many Modbus TCP devices costs in CPU and memory."""

import time
from dataclasses import dataclass

from ..bench import Bench
from ..devices import Site
from ..exporters import cellbus, collectd, pymodbus
from ..exporters.exporter import Starter
from ..layout import CELLS_60, PLAIN_60, Layout
from ..report import Figure
from .polling import polling

# As often as Prometheus is usually set to scrape.
POLLS_PER_SCRAPE = 15


@dataclass(frozen=True)
class Cost:
    # Microseconds of CPU per value polled, and per value scraped.
    polling: float
    scraping: float
    peak_mib: float
    missed_polls: int
    # The share of one core that the devices' process took.
    devices_load: float

    @property
    def with_scrapes(self) -> float:
        return self.polling + self.scraping / POLLS_PER_SCRAPE


def cost(bench: Bench, start: Starter, ports: int, units: int = 1, layout: Layout = PLAIN_60) -> Cost:
    site = Site(layout, bench.pick(1.0, 0.2), ports=ports, units=units)
    with polling(bench, site, start) as (devices, exporter):
        # Ends between two rounds of polls, so that each is wholly inside the measurement or outside it.
        devices.take_record()
        devices.finish_record(least_polls=1)
        time.sleep(site.interval / 2)
        devices.take_record()
        started, cpu, devices_cpu = (
            time.monotonic(),
            exporter.process.cpu_seconds(),
            devices.process.cpu_seconds(),
        )
        time.sleep(bench.pick(6, 2) * site.interval)
        record = devices.finish_record()
        polled_cpu = exporter.process.cpu_seconds()
        devices_load = (devices.process.cpu_seconds() - devices_cpu) / (time.monotonic() - started)
        exporter.time_scrape()
        return Cost(
            polling=(polled_cpu - cpu) * 1e6 / (record.registers / 2),
            scraping=(exporter.process.cpu_seconds() - polled_cpu)
            * 1e6
            / (len(site.live) * len(layout.points)),
            peak_mib=exporter.process.memory_mib(),
            missed_polls=record.missed_polls(site.interval),
            devices_load=devices_load,
        )


def against_peers(bench: Bench) -> list[Figure]:
    ports = bench.pick(100, 5)
    costs = {
        "cellbus": (ours := cost(bench, cellbus.start, ports)),
        "cellbus with derived values": cost(bench, cellbus.start, ports, layout=CELLS_60),
        "tuned pymodbus": (tuned := cost(bench, pymodbus.start_tuned, ports)),
        "usual pymodbus": (usual := cost(bench, pymodbus.start_usual, ports)),
        "collectd": cost(bench, collectd.start, ports),
    }
    return [
        *(Figure(f"{name}: CPU per value", one.polling, "µs") for name, one in costs.items()),
        Figure("CPU: cellbus / tuned pymodbus", ours.polling / tuned.polling, at_most=1 / 7),
        Figure("CPU: cellbus / usual pymodbus", ours.polling / usual.polling, at_most=1 / 7),
        *(Figure(f"{name}: with a scrape every 15 s", one.with_scrapes, "µs") for name, one in costs.items()),
        Figure("CPU with scrapes: cellbus / tuned pymodbus", ours.with_scrapes / tuned.with_scrapes),
        *(Figure(f"{name}: peak memory", one.peak_mib, "MiB") for name, one in costs.items()),
        Figure(
            "memory: cellbus / the leaner pymodbus",
            ours.peak_mib / min(tuned.peak_mib, usual.peak_mib),
            at_most=1 / 3,
        ),
    ]


def at_scale(bench: Bench) -> list[Figure]:
    few, many = bench.pick((100, 1000), (2, 10))
    base, figures = cost(bench, cellbus.start, few), []
    for units in (1, 10):
        count, one = many * units, cost(bench, cellbus.start, many, units)
        memory_ratio = (one.peak_mib / count) / (base.peak_mib / few)
        figures += [
            Figure(f"{count} devices: polls missed", one.missed_polls, at_most=0),
            Figure(f"{count} devices: CPU per value", one.polling, "µs"),
            Figure(
                f"{count} devices: CPU per value / that at {few}", one.polling / base.polling, at_most=1.3
            ),
            Figure(f"{count} devices: peak memory", one.peak_mib, "MiB"),
            Figure(f"{count} devices: memory per value / that at {few}", memory_ratio, at_most=1.3),
            Figure(f"{count} devices: their own process's share of a core", one.devices_load * 100, "%"),
        ]
    return figures
