"""Whether memory and file descriptors stay flat through faults, scrapes and reloads."""

import signal
import time
from itertools import cycle
from pathlib import Path
from statistics import median

from .. import devices
from ..bench import PATIENCE, Bench, BenchError, NotYet, wait_for
from ..devices import Devices, Site
from ..exporters import cellbus
from ..exporters.exporter import Exporter, config_folder
from ..layout import CELLS_60
from ..report import Figure

NETWORK = Site(CELLS_60, 0.05, ports=10, units=2, fault_every=100)
# Its devices hold the same values as the first ones of the network.
SERIAL = Site(CELLS_60, 0.05, 115200, units=2, fault_every=50)
API_PATHS = ["/api/v1/devices", "/api/v1/devices/pack0", "/api/v1/events", "/api/v1/buses"]
SCRAPE_PAUSE = 0.25
RELOADED = "cellbus_config_last_reload_successful"
RELOADED_AT = "cellbus_config_last_reload_success_timestamp_seconds"


def buses(network: Devices, serial: Devices, timeout_ms: int, ports: int | None = None) -> str:
    keys = f'timeout = "{timeout_ms}ms"'
    on_serial = cellbus.buses_text(serial, keys).replace('"bus0"', '"line"').replace('"pack', '"line-pack')
    return cellbus.buses_text(network, keys, ports) + on_serial


def reload(exporter: Exporter, folder: Path, text: str, is_valid: bool) -> None:
    before = exporter.scrape()[RELOADED_AT]
    cellbus.write_config(folder, exporter.port, text)
    exporter.process.child.send_signal(signal.SIGHUP)

    def check() -> None:
        samples = exporter.scrape()
        if (samples[RELOADED], samples[RELOADED_AT] != before) != (str(int(is_valid)), is_valid):
            raise NotYet(f"cellbus has not {'taken a valid' if is_valid else 'refused a broken'} config")

    wait_for(check)


def read_everything(exporter: Exporter, turn: int) -> tuple[int, int]:
    """Gives how many values of the network and of the serial line were there, all of them right."""
    for _ in exporter.pieces(API_PATHS[turn % len(API_PATHS)]):
        pass
    samples = exporter.scrape(compressed=turn % 2 == 1)
    on_serial = {key.replace('"line-', '"'): text for key, text in samples.items() if '"line-' in key}
    return exporter.count_right(samples, NETWORK), exporter.count_right(on_serial, SERIAL)


def measure(bench: Bench) -> list[Figure]:
    """A round tries four configs, and ends with a sample under the first."""
    seconds, scrapes_per_config = bench.pick((bench.soak_seconds, 10), (0, 1))
    memory: list[float] = []
    descriptors: list[int] = []
    seen: list[tuple[int, int]] = []
    requests = faults = 0
    with (
        config_folder() as folder,
        devices.start(bench, NETWORK) as network,
        devices.start(bench, SERIAL) as serial,
    ):
        first = buses(network, serial, 200)
        # Half of the buses go, a broken file is refused, and then every bus is restarted twice.
        configs = [buses(network, serial, 200, ports=5), "[[bus]", buses(network, serial, 210), first]
        with cellbus.start_in(folder, bench, CELLS_60, first) as exporter:
            exporter.await_values(NETWORK)
            end = time.monotonic() + seconds
            for config in cycle(configs):
                reload(exporter, folder, config, is_valid=config != "[[bus]")
                for _ in range(scrapes_per_config):
                    time.sleep(SCRAPE_PAUSE)
                    seen.append(read_everything(exporter, len(seen)))
                if config is first:
                    memory.append(exporter.process.memory_mib("VmRSS"))
                    descriptors.append(exporter.process.descriptors())
                    for record in (network.take_record(), serial.take_record()):
                        requests, faults = requests + record.requests, faults + record.faults
                    if time.monotonic() >= end and faults and all(map(any, zip(*seen, strict=True))):
                        break
                    if time.monotonic() >= end + PATIENCE:
                        raise BenchError("the soak met no fault, or a bus published nothing")
    # The first quarter is the warm-up.
    quarter = max(1, len(memory) // 4)
    early, late = slice(min(quarter, len(memory) - 1), 2 * quarter), slice(-quarter, None)
    # A single sample may catch a connection that is just closing.
    descriptors_before, descriptors_after = median(descriptors[early]), median(descriptors[late])
    return [
        Figure("requests", requests),
        Figure("faults", faults),
        Figure("reloads", len(memory) * len(configs)),
        Figure("published values checked", sum(map(sum, seen))),
        Figure("memory in the second quarter", median(memory[early]), "MiB"),
        Figure("memory in the last quarter", median(memory[late]), "MiB"),
        Figure("memory: last / second quarter", median(memory[late]) / median(memory[early]), at_most=1.02),
        Figure("descriptors in the second quarter", descriptors_before),
        Figure("descriptors gained by the last quarter", descriptors_after - descriptors_before, at_most=0),
    ]
