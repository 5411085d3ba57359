"""collectd's modbus and write_prometheus plugins, configured as its manual shows."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import process
from ..bench import PATIENCE, Bench, BenchError
from ..devices import Devices
from ..layout import Point
from .exporter import Exporter, config_folder, free_port

PACKAGES = "collectd-core libmodbus5 libmicrohttpd12 libprotobuf-c1"
PROGRAM = "/usr/sbin/collectd"
PLUGINS = "LoadPlugin modbus\nLoadPlugin write_prometheus\n"


def require() -> None:
    with config_folder() as folder:
        (config := folder / "collectd.conf").write_text(PLUGINS)
        try:
            subprocess.run([PROGRAM, "-t", "-C", config], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchError(f"collectd or a plugin of it is missing (Debian: {PACKAGES})") from error


def name(point: Point) -> str:
    return f"{point.array.name}-{point.cell}"


def config_text(devices: Devices, folder: Path, http_port: int) -> str:
    site = devices.site
    # Timeout counts intervals. When collectd falls behind, values must not expire before their next turn.
    text = (
        f'Hostname "bench"\nBaseDir "{folder}"\nTimeout {max(2, round(PATIENCE / site.interval))}\n{PLUGINS}'
    )
    text += f'<Plugin write_prometheus>\nHost "127.0.0.1"\nPort "{http_port}"\n</Plugin>\n<Plugin modbus>\n'
    for point in site.layout.points:
        text += f'<Data "{name(point)}">\nRegisterBase {point.address}\nRegisterType float\n'
        text += f'RegisterCmd ReadHolding\nType gauge\nInstance "{name(point)}"\n</Data>\n'
    collect = "".join(f'Collect "{name(point)}"\n' for point in site.layout.points)
    for number, port in enumerate(devices.ports):
        text += f'<Host "pack{number}">\nInterval {site.interval}\n'
        if site.baud:
            text += f'Device "{port}"\nBaudrate {site.baud}\n'
        else:
            text += 'Address "{}"\nPort "{}"\n'.format(*port.split(":"))
        text += f'<Slave 1>\nInstance "north"\n{collect}</Slave>\n</Host>\n'
    return text + "</Plugin>\n"


def series(device: int, point: Point) -> str:
    return f'collectd_modbus_gauge{{modbus="north",type="{name(point)}",instance="pack{device}"}}'


@contextmanager
def start(_: Bench, devices: Devices) -> Iterator[Exporter]:
    """For a site with one unit on each port."""
    port = free_port()
    with config_folder() as folder:
        (config := folder / "collectd.conf").write_text(config_text(devices, folder, port))
        with process.start("collectd", [PROGRAM, "-f", "-C", config]) as running:
            yield Exporter(running, port, series)
