"""What a large scrape costs, and whether polling notices it."""

import time
from statistics import median

from ..bench import Bench
from ..devices import Record, Site
from ..exporters import cellbus, gauge_vec
from ..layout import PLAIN_250
from ..report import Figure
from .polling import polling


def longest_delay(record: Record, interval: float) -> float:
    return max(0.0, max(record.cycles()) - interval)


def measure(bench: Bench) -> list[Figure]:
    site = Site(PLAIN_250, bench.pick(1.0, 0.2), ports=bench.pick(100, 2), units=bench.pick(10, 2))
    seconds, repeats = bench.pick(5, 2) * site.interval, bench.pick(5, 1)
    with polling(bench, site, cellbus.start) as (devices, exporter):
        undisturbed = devices.watch(seconds)
        # One scrape follows another, so that every poll falls within one.
        scrapes, end = [exporter.time_scrape()], time.monotonic() + seconds
        while time.monotonic() < end:
            scrapes.append(exporter.time_scrape())
        disturbed = devices.finish_record()
        compressed = [exporter.time_scrape(compressed=True) for _ in range(repeats)]
        our_time, our_memory = median(taken for taken, _ in scrapes), exporter.process.memory_mib()
    with gauge_vec.start(bench, site) as peer:
        peer.await_values(site)
        peer_time, peer_memory = (
            median(peer.time_scrape()[0] for _ in range(repeats)),
            peer.process.memory_mib(),
        )
    return [
        Figure("cellbus: time", our_time * 1000, "ms"),
        Figure("GaugeVec: time", peer_time * 1000, "ms"),
        Figure("time: cellbus / GaugeVec", our_time / peer_time, at_most=1 / 15),
        Figure("cellbus: peak memory", our_memory, "MiB"),
        Figure("GaugeVec: peak memory", peer_memory, "MiB"),
        Figure("memory: cellbus / GaugeVec", our_memory / peer_memory, at_most=1 / 5),
        Figure("polls missed during scrapes", disturbed.missed_polls(site.interval), at_most=0),
        Figure(
            "longest delay of a poll, without scrapes", longest_delay(undisturbed, site.interval) * 1000, "ms"
        ),
        Figure(
            "longest delay of a poll, during scrapes", longest_delay(disturbed, site.interval) * 1000, "ms"
        ),
        Figure("cellbus: size", scrapes[-1][1] / 1e6, "MB"),
        Figure("cellbus with gzip: size", compressed[-1][1] / 1e6, "MB"),
        Figure("cellbus with gzip: time", median(taken for taken, _ in compressed) * 1000, "ms"),
    ]
