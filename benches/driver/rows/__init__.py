"""Each row measures one kind of work and gives its figures."""

from collections.abc import Callable
from dataclasses import dataclass

from ..bench import Bench
from ..report import Figure
from . import freshness, network, scrape, serial, soak


@dataclass(frozen=True)
class Row:
    title: str
    measure: Callable[[Bench], list[Figure]]
    needs_collectd: bool = False


ROWS = {
    "serial": Row("a string of 99 floats, flat out at 19200 baud", serial.slow_line, needs_collectd=True),
    "fast-serial": Row("the same at 115200 baud", serial.fast_line, needs_collectd=True),
    "dead": Row("16 packs on one bus, two of them dead", serial.dead_packs),
    "tcp": Row("100 TCP devices of 60 floats, each every second", network.against_peers, needs_collectd=True),
    "scale": Row("1,000 such devices, then 10,000 behind 1,000 connections", network.at_scale),
    "scrape": Row("one scrape of 250,000 series", scrape.measure),
    "freshness": Row("from a change in a register until it shows in /metrics", freshness.measure),
    "soak": Row("fast polling with faults, scrapes and reloads", soak.measure),
}
