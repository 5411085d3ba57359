"""Where the devices keep their floats, what those hold, and how long the wire needs to carry them."""

from dataclasses import dataclass
from functools import cache, cached_property

BITS_PER_BYTE = 10
TURNAROUND = 0.005
MOST_REGISTERS = 125
# A request, and a reply without its data.
FRAME_BYTES = 8 + 5


@dataclass(frozen=True)
class Array:
    """Floats that are published as one metric and numbered by the label `cell`."""

    name: str
    address: int
    count: int
    stride: int = 2
    unit: str = "V"

    @property
    def metric(self) -> str:
        return f"battery_{self.name}_" + {"V": "volts", "A": "amperes", "°C": "celsius"}[self.unit]


@dataclass(frozen=True)
class Point:
    address: int
    array: Array
    cell: int


@dataclass(frozen=True)
class Layout:
    blocks: tuple[tuple[Array, ...], ...]
    # The address and count of each request, for the exporter that is batched by hand.
    reads: tuple[tuple[int, int], ...]

    @cached_property
    def points(self) -> list[Point]:
        return [point for block in self.blocks for point in points_of(block)]

    def wire_time(self, baud: int) -> float:
        """The least time in which any set of requests fetches every float."""
        return sum(least_time(tuple(point.address for point in points_of(b)), baud) for b in self.blocks)


def points_of(block: tuple[Array, ...]) -> list[Point]:
    points = (Point(a.address + n * a.stride, a, n + 1) for a in block for n in range(a.count))
    return sorted(points, key=lambda point: point.address)


def silence(baud: int) -> float:
    return max(3.5 * BITS_PER_BYTE / baud, 0.00175)


@cache
def least_time(addresses: tuple[int, ...], baud: int) -> float:
    """Tries every end for the first request."""
    counts = (address + 2 - addresses[0] for address in addresses)
    per_request = 2 * silence(baud) + TURNAROUND
    times = (
        per_request + (FRAME_BYTES + 2 * count) * BITS_PER_BYTE / baud + least_time(addresses[taken:], baud)
        for taken, count in enumerate(counts, 1)
        if count <= MOST_REGISTERS
    )
    return min(times, default=0.0)


def value(device: int, address: int) -> float:
    """As in devices/pattern.rs, before it is rounded to single precision."""
    return 3 + (device * 7919 + address * 613) % 9973 / 9973


# The shape of a Репей monitor: 19 floats, then 20 records of four floats around a hole of two registers.
STRING = Layout(
    (
        (Array("summary", 0x0980, 19),),
        (
            Array("cell_voltage", 0x09C0, 20, 10),
            Array("cell_temperature", 0x09C2, 20, 10, "°C"),
            Array("voltage_offset", 0x09C6, 20, 10),
            Array("temperature_offset", 0x09C8, 20, 10, "°C"),
        ),
    ),
    ((0x0980, 38), (0x09C0, 124), (0x0A3E, 74)),
)
PACK = Layout(((Array("cell_voltage", 0, 16), Array("cell_temperature", 32, 4, unit="°C")),), ((0, 40),))
# cellbus derives nothing from this name, so every exporter does the same work.
PLAIN_60 = Layout(((Array("reading", 0, 60),),), ((0, 120),))
CELLS_60 = Layout(
    ((Array("cell_voltage", 0, 48), Array("cell_temperature", 96, 12, unit="°C")),), ((0, 120),)
)
PLAIN_250 = Layout((tuple(Array(f"reading{family}", family * 100, 50) for family in range(5)),), ())
