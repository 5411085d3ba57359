"""Which packs there are: every chemistry under every duty, healthy and with each fault."""

import zlib
from dataclasses import dataclass
from itertools import product

import numpy as np

DAY = 86_400
DAYS = 21
CHEMISTRY_NAMES = ("lfp", "lead_acid")
DUTY_NAMES = ("solar", "float")


@dataclass(frozen=True)
class Fault:
    kind: str  # the finding that is right for it
    size: str
    amount: float = 0
    description: str = ""


HEALTHY = Fault("healthy", "none")
FAULTS = (
    HEALTHY,
    Fault("self_discharge", "slight", 0.003, "0.3 % a day"),
    Fault("self_discharge", "clear", 0.01, "1 % a day"),
    Fault("self_discharge", "gross", 0.03, "3 % a day"),
    Fault("high_resistance", "slight", 1.5, "1.5 times"),
    Fault("high_resistance", "clear", 2, "2 times"),
    Fault("high_resistance", "gross", 3, "3 times"),
    Fault("low_capacity", "slight", 0.1, "10 % less"),
    Fault("low_capacity", "clear", 0.2, "20 % less"),
    Fault("low_capacity", "gross", 0.3, "30 % less"),
    Fault("sensor_stuck", "stuck", description="repeats one reading"),
    Fault("sensor_disconnected", "zero", description="reads 0 V"),
    Fault("sensor_disconnected", "empty", description="no reading"),
    Fault("sensor_disconnected", "open_lead", description="open sense lead"),
)


@dataclass(frozen=True)
class Case:
    chemistry: str
    duty: str
    fault: Fault
    seed: int

    @property
    def name(self) -> str:
        fault = "healthy" if self.fault == HEALTHY else f"{self.fault.kind}-{self.fault.size}"
        return f"{self.chemistry}-{self.duty}-{fault}-{self.seed}"

    def random(self, purpose: str) -> np.random.Generator:
        """Each purpose has its own stream, so that a change to one leaves the others' draws alone."""
        return np.random.default_rng(zlib.crc32(f"{self.name} {purpose}".encode()))

    @property
    def turn(self) -> int:
        """Layouts, intervals and onsets take turns rather than being drawn, so a few seeds cover them all."""
        return self.seed + FAULTS.index(self.fault)

    @property
    def cells(self) -> int:
        return (16, 16, 8, 16, 4)[self.turn % 5] if self.chemistry == "lfp" else 24

    @property
    def cells_per_channel(self) -> int:
        """Six where the string is of 12 V blocks, whose cells cannot be measured."""
        return 6 if self.chemistry == "lead_acid" and self.turn % 5 == 4 else 1

    @property
    def channels(self) -> int:
        return self.cells // self.cells_per_channel

    @property
    def interval(self) -> int:
        return 10 if self.turn % 7 == 5 else 30

    @property
    def onset(self) -> int:
        """Seconds into the log at which the fault begins; 0 if it was there before."""
        if self.fault == HEALTHY or self.turn % 2 == 0:
            return 0
        return 60 * int(self.random("onset").uniform(7, 10) * DAY / 60)

    @property
    def faulty_channels(self) -> list[int]:
        """From 0. An open sense lead lies between two channels."""
        if self.fault == HEALTHY:
            return []
        count = 2 if self.fault.size == "open_lead" else 1
        first = int(self.random("channel").integers(self.channels - count + 1))
        return list(range(first, first + count))


def every_case(seeds: range) -> list[Case]:
    return [Case(*choice) for choice in product(CHEMISTRY_NAMES, DUTY_NAMES, FAULTS, seeds)]


GROSS = {fault.kind: fault for fault in FAULTS if fault.size == "gross"}
# Seeds whose turn is a pack of single cells, logged every 30 s.
BRIEF = [
    Case("lfp", "solar", HEALTHY, 1),
    Case("lfp", "solar", GROSS["self_discharge"], 4),
    Case("lfp", "solar", GROSS["high_resistance"], 1),
    Case("lfp", "solar", GROSS["low_capacity"], 1),
    Case("lfp", "float", HEALTHY, 2),
    Case("lead_acid", "solar", HEALTHY, 1),
    Case("lead_acid", "solar", GROSS["high_resistance"], 1),
    Case("lead_acid", "float", HEALTHY, 1),
    Case("lead_acid", "float", GROSS["self_discharge"], 5),
]
