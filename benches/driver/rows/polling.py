"""The start that the rows share."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import devices
from ..bench import Bench
from ..devices import Devices, Site
from ..exporters.exporter import Exporter, Starter


@contextmanager
def polling(bench: Bench, site: Site, start: Starter) -> Iterator[tuple[Devices, Exporter]]:
    """Fresh devices and an exporter that has read them all, and has every value right before and after."""
    with devices.start(bench, site) as polled, start(bench, polled) as exporter:
        polled.finish_record(least_polls=1)
        exporter.await_values(site)
        yield polled, exporter
        exporter.await_values(site)
