"""How near to the wire's own speed a serial bus is polled."""

import time
from statistics import mean, median

from ..bench import Bench
from ..devices import Record, Site
from ..exporters import cellbus, collectd, pymodbus
from ..exporters.exporter import Starter
from ..layout import PACK, STRING
from ..report import Figure
from .polling import polling

FLAT_OUT = 0.001


def watch(bench: Bench, site: Site, start: Starter, seconds: float, warm_up: float = 0) -> Record:
    with polling(bench, site, start) as (devices, _):
        time.sleep(bench.pick(warm_up, 0))
        return devices.watch(bench.pick(seconds, 0))


def one_string(
    bench: Bench, baud: int, seconds: float, limit: float, peer_limit: float | None
) -> list[Figure]:
    site, wire = Site(STRING, FLAT_OUT, baud), STRING.wire_time(baud)
    starters: dict[str, Starter] = {
        "cellbus": cellbus.start,
        "pymodbus": pymodbus.start_tuned,
        "collectd": collectd.start,
    }
    records = {name: watch(bench, site, start, seconds) for name, start in starters.items()}
    cycles = {name: median(record.cycles()) for name, record in records.items()}
    ours = records["cellbus"]
    return [
        Figure("wire time of the best plan", wire * 1000, "ms"),
        Figure("cellbus: cycle", cycles["cellbus"] * 1000, "ms"),
        Figure("cellbus / wire time", cycles["cellbus"] / wire, at_most=limit),
        Figure("pymodbus / wire time", cycles["pymodbus"] / wire),
        Figure("collectd / wire time", cycles["collectd"] / wire),
        Figure("cellbus / pymodbus", cycles["cellbus"] / cycles["pymodbus"], at_most=peer_limit),
        *(
            Figure(f"{name}: requests that cut the silence short", 100 * r.hasty_requests / r.requests, "%")
            for name, r in records.items()
        ),
        Figure("devices: mean delay of a reply's last byte", ours.seconds_behind / ours.requests * 1e6, "µs"),
    ]


def slow_line(bench: Bench) -> list[Figure]:
    return one_string(bench, 19200, seconds=5, limit=1.02, peer_limit=None)


def fast_line(bench: Bench) -> list[Figure]:
    return one_string(bench, 115200, seconds=3, limit=1.05, peer_limit=1)


def dead_packs(bench: Bench) -> list[Figure]:
    """The bus has no spare time, so whatever goes to the dead packs is taken from the live ones."""
    units, dead = bench.pick((16, (5, 12)), (4, (2, 4)))

    def rate(site: Site, seconds: float, warm_up: float) -> float:
        return 1 / mean(watch(bench, site, cellbus.start, seconds, warm_up).cycles())

    alone = rate(Site(PACK, FLAT_OUT, 19200, units=units - len(dead)), seconds=3, warm_up=0)
    beside_dead = rate(Site(PACK, FLAT_OUT, 19200, units=units, dead=dead), seconds=20, warm_up=3)
    return [
        Figure("polls of each live pack, with no dead ones configured", alone, "/s"),
        Figure("polls of each live pack, beside the dead ones", beside_dead, "/s"),
        Figure("share of their rate that they keep", beside_dead / alone, at_least=0.95),
    ]
