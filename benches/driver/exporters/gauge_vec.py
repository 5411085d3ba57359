"""The exporter in peers/gauge_vec.rs. It polls nothing, and only holds a site's series."""

from collections.abc import Iterator
from contextlib import contextmanager

from .. import process
from ..bench import Bench
from ..devices import Site
from .exporter import Exporter, free_port, sorted_labels


@contextmanager
def start(bench: Bench, site: Site) -> Iterator[Exporter]:
    port, (arrays,) = free_port(), site.layout.blocks
    options = [f"--port={port}", f"--devices={len(site.live)}", f"--cells={arrays[0].count}"]
    metrics = [array.metric for array in arrays]
    with process.start("GaugeVec", [bench.examples / "bench-gauge-vec", *options, *metrics]) as running:
        yield Exporter(running, port, sorted_labels)
