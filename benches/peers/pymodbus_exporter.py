"""A pymodbus and prometheus_client exporter whose reads are batched by hand.

Its one argument is a JSON file. The "usual" style follows the two libraries' examples. The "tuned" style
saves all it can: uvloop, replies kept as bytes, one `struct` call per reply, and series built at a scrape.
"""

import asyncio
import json
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any, cast

from prometheus_client import CollectorRegistry, Gauge, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pymodbus import ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse

LABELS = ["device", "site", "cell"]
TIMEOUT = 0.5


class Read:
    """One request, and for each wanted float its metric, its cell and its place in the reply."""

    def __init__(self, address: int, count: int, points: list[tuple[str, str, int]]) -> None:
        self.address, self.count, self.points = address, count, points
        self.floats = struct.Struct(f">{count // 2}f")


class RawResponse(ReadHoldingRegistersResponse):
    """Skips pymodbus's loop over the registers."""

    def x_decode(self, data: bytes) -> None:
        self.payload = data[1:]


class TunedStore(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self.latest: dict[tuple[str, Read], tuple[float, ...]] = {}
        registry.register(self)

    def keep(self, device: str, read: Read, reply: ModbusPDU) -> None:
        self.latest[device, read] = read.floats.unpack(cast(RawResponse, reply).payload)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families: dict[str, GaugeMetricFamily] = {}
        for (device, read), values in self.latest.copy().items():
            for metric, cell, place in read.points:
                if metric not in families:
                    families[metric] = GaugeMetricFamily(metric, "A reading.", labels=LABELS)
                families[metric].add_metric([device, "north", cell], values[place])
        yield from families.values()


class UsualStore:
    def __init__(self, registry: CollectorRegistry, reads: list[Read]) -> None:
        metrics = {metric for read in reads for metric, _, _ in read.points}
        self.gauges = {metric: Gauge(metric, "A reading.", LABELS, registry=registry) for metric in metrics}

    def keep(self, device: str, read: Read, reply: ModbusPDU) -> None:
        client = AsyncModbusTcpClient
        values = cast(list[float], client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32))
        for metric, cell, place in read.points:
            self.gauges[metric].labels(device, "north", cell).set(values[place])


class Silence:
    """Keeps the pause between RTU frames, which pymodbus's asynchronous client leaves to its caller."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.ends = seconds, 0.0

    def __call__(self, sending: bool, packet: bytes) -> bytes:
        if sending:
            # The event loop's own timers would round this up to a millisecond.
            time.sleep(max(0.0, self.ends - time.monotonic()))
        else:
            self.ends = time.monotonic() + self.seconds
        return packet


async def poll(bus: dict[str, Any], reads: list[Read], store: TunedStore | UsualStore) -> None:
    client: AsyncModbusSerialClient | AsyncModbusTcpClient
    if bus["baud"]:
        silence = Silence(bus["silence"])
        client = AsyncModbusSerialClient(
            bus["port"], baudrate=bus["baud"], timeout=TIMEOUT, retries=0, trace_packet=silence
        )
    else:
        host, port = bus["port"].split(":")
        client = AsyncModbusTcpClient(host, port=int(port), timeout=TIMEOUT, retries=0)
    if isinstance(store, TunedStore):
        client.register(RawResponse)
    await client.connect()
    interval, due = bus["interval"], time.monotonic()
    while True:
        for unit, device in enumerate(bus["devices"], 1):
            for read in reads:
                try:
                    reply = await client.read_holding_registers(
                        read.address, count=read.count, device_id=unit
                    )
                except ModbusException as error:
                    print(device, error, file=sys.stderr)
                    continue
                if not reply.isError():
                    store.keep(device, read, reply)
        now = time.monotonic()
        due = max(due + interval, now)
        if due > now:
            await asyncio.sleep(due - now)


async def export(config: dict[str, Any]) -> None:
    registry, reads = CollectorRegistry(), [Read(*read) for read in config["reads"]]
    store = TunedStore(registry) if config["style"] == "tuned" else UsualStore(registry, reads)
    start_http_server(config["port"], "127.0.0.1", registry)
    await asyncio.gather(*(poll(bus, reads, store) for bus in config["buses"]))


def main() -> None:
    with open(sys.argv[1], encoding="utf-8") as file:
        config = json.load(file)
    if config["style"] == "tuned":
        import uvloop

        uvloop.run(export(config))
    else:
        asyncio.run(export(config))


if __name__ == "__main__":
    main()
