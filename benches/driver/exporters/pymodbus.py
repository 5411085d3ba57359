"""The exporter in peers/pymodbus_exporter.py."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from .. import process
from ..bench import BENCHES, Bench
from ..devices import Devices
from ..layout import silence
from .exporter import Exporter, config_folder, free_port, sorted_labels


@contextmanager
def start(style: str, _: Bench, devices: Devices) -> Iterator[Exporter]:
    site, port = devices.site, free_port()

    def points(address: int, count: int) -> list[tuple[str, str, int]]:
        inside = (point for point in site.layout.points if 0 <= point.address - address < count)
        return [(point.array.metric, str(point.cell), (point.address - address) // 2) for point in inside]

    line = {"baud": site.baud, "silence": site.baud and silence(site.baud), "interval": site.interval}
    buses = [
        {**line, "port": address, "devices": [f"pack{device}" for device in site.devices_on(number)]}
        for number, address in enumerate(devices.ports)
    ]
    reads = [(*read, points(*read)) for read in site.layout.reads]
    with config_folder() as folder:
        config = folder / "exporter.json"
        config.write_text(json.dumps({"style": style, "port": port, "reads": reads, "buses": buses}))
        with process.start(
            "pymodbus", [sys.executable, BENCHES / "peers/pymodbus_exporter.py", config]
        ) as running:
            yield Exporter(running, port, sorted_labels)


start_tuned, start_usual = partial(start, "tuned"), partial(start, "usual")
