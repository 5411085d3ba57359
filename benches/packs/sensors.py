"""What a logger makes of the truth: offsets, noise, steps, gaps, and faulty channels."""

import numpy as np

from .arrays import Floats
from .cases import DAY, DAYS, Case
from .duty import wander
from .simulate import Log


def measure(case: Case, true: Log) -> Log:
    random, rows = case.random("sensors"), len(true.time)
    volts = true.volts.reshape(rows, case.channels, case.cells_per_channel).sum(axis=2)
    volts += random.uniform(-0.003, 0.003, case.channels) + random.uniform(-0.001, 0.001, volts.shape)
    break_sensor(case, true.time, volts)
    step = random.choice([0.01, 0.1])
    current = true.current + random.uniform(-0.1, 0.1) + random.normal(0, 0.03, rows)
    celsius = true.celsius + random.normal(0, 0.05, rows)
    kept = outside_gaps(random, true.time)
    return Log(true.time[kept], step * np.round(current[kept] / step), volts[kept], celsius[kept])


def outside_gaps(random: np.random.Generator, time: Floats) -> np.typing.NDArray[np.bool_]:
    """A few gaps, of two minutes to twelve hours."""
    kept = np.ones(len(time), dtype=np.bool_)
    for start in random.uniform(0.5, DAYS - 1, random.integers(2, 5)) * DAY:
        kept &= (time < start) | (time > start + 120 * 360 ** random.random())
    return kept


def break_sensor(case: Case, time: Floats, volts: Floats) -> None:
    first, channels = int(np.searchsorted(time, case.onset)), case.faulty_channels
    match case.fault.size:
        case "stuck":
            volts[first:, channels] = volts[first, channels]
        case "zero":
            volts[first:, channels] = 0
        case "empty":
            volts[first:, channels] = np.nan
        case "open_lead":
            # The loose input drifts between its neighbours, so the two readings keep their sum.
            random = case.random("open lead")
            share = random.choice([-1, 1]) * random.uniform(0.05, 0.3)
            drift = share * np.median(volts) * (1 + 0.15 * wander(random, time[first:], 1800))
            volts[first:, channels] += np.outer(drift, [1, -1])
