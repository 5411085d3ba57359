"""cellbus, with a map that only says where the floats are."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import process
from ..bench import Bench
from ..devices import Devices
from ..layout import Layout, Point
from .exporter import Exporter, config_folder, free_port


def map_text(layout: Layout) -> str:
    text = 'title = "Benchmark"\n'
    for number, block in enumerate(layout.blocks):
        text += f'[[block]]\nname = "block{number}"\ntable = "holding"\ntype = "f32"\npoints = [\n'
        for array in block:
            text += (
                f'{{ name = "{array.name}", address = {array.address}, unit = "{array.unit}", '
                f'count = {array.count}, stride = {array.stride}, index = "cell" }},\n'
            )
        text += "]\n"
    return text


def write_config(folder: Path, http_port: int, buses: str) -> Path:
    config = folder / "cellbus.toml"
    config.write_text(f'[http]\nlisten = "127.0.0.1:{http_port}"\n{buses}', encoding="utf-8")
    return config


def buses_text(devices: Devices, bus_keys: str = "", ports: int | None = None) -> str:
    """The buses and devices of the first `ports` ports, or of all."""
    site, parts = devices.site, []
    for number, port in enumerate(devices.ports[:ports]):
        line = f'port = "{port}"\nbaud = {site.baud}' if site.baud else f'port = "tcp://{port}"'
        parts.append(f'[[bus]]\nname = "bus{number}"\n{line}\n{bus_keys}\n')
        parts += (
            f'[[device]]\nname = "pack{device}"\nbus = "bus{number}"\nmap = "map.toml"\nunit = {unit}\n'
            f'interval = "{site.interval * 1000:.0f}ms"\nlabels = {{ site = "north" }}\n'
            for unit, device in enumerate(site.devices_on(number), 1)
        )
    return "".join(parts)


def series(device: int, point: Point) -> str:
    return f'{point.array.metric}{{device="pack{device}",site="north",cell="{point.cell}"}}'


@contextmanager
def start_in(folder: Path, bench: Bench, layout: Layout, buses: str) -> Iterator[Exporter]:
    port = free_port()
    (folder / "map.toml").write_text(map_text(layout), encoding="utf-8")
    command: list[str | Path] = [bench.cellbus, "run", "--config", write_config(folder, port, buses)]
    with process.start("cellbus", command) as running:
        yield Exporter(running, port, series)


@contextmanager
def start(bench: Bench, devices: Devices) -> Iterator[Exporter]:
    with (
        config_folder() as folder,
        start_in(folder, bench, devices.site.layout, buses_text(devices)) as exporter,
    ):
        yield exporter
