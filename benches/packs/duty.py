"""What the world asks of a pack: sun or mains, load, and the temperature of the room."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .cases import DAY, DAYS, Case
from .pack import Settings

# Run before the log begins, so that it does not open on a pack that was assembled a moment ago.
LEAD_IN_DAYS = 2
HOUR = 3600


class Duty(NamedTuple):
    """One value for each interval."""

    supply_amperes: Floats
    load_amperes: Floats
    room_celsius: Floats
    ripple_volts: Floats  # of the charger's regulation, per cell


def times(case: Case) -> Floats:
    return np.arange(-LEAD_IN_DAYS * DAY, DAYS * DAY, case.interval, dtype=np.float64)


def draw(case: Case, settings: Settings) -> Duty:
    random, time = case.random("duty"), times(case)
    # Logs begin at any time of day.
    clock = time + LEAD_IN_DAYS * DAY + random.uniform(0, DAY)
    if case.duty == "solar":
        supply, load = sun(random, clock, settings), house(random, clock, settings)
    else:
        supply, load = standby(random, time, settings)
    swing = random.uniform(2, 5) if case.duty == "solar" else random.uniform(0.5, 2)
    daily = swing * np.cos(2 * np.pi * (clock - 16 * HOUR) / DAY)
    room = random.uniform(15, 27) + daily + 0.6 * swing * wander(random, clock, 3 * DAY)
    return Duty(supply, load, room, random.normal(0, 5e-5, len(time)))


def wander(random: np.random.Generator, time: Floats, seconds: float) -> Floats:
    """Noise of about unit size that changes over `seconds`."""
    knots = np.arange(time[0], time[-1] + seconds, seconds)
    return np.asarray(np.interp(time, knots, random.normal(size=len(knots))))


def during(time: Floats, start: float, seconds: float) -> Floats:
    return ((time >= start) & (time < start + seconds)).astype(np.float64)


def sun(random: np.random.Generator, clock: Floats, settings: Settings) -> Floats:
    day = (clock // DAY).astype(int)
    clearness = weather(random, int(day[-1]) + 1)[day]
    from_noon = (clock % DAY - 12 * HOUR) / (random.uniform(10, 14) * HOUR)
    height = np.maximum(np.cos(np.pi * from_noon), 0) ** 1.3
    clouded = wander(random, clock, 600) + 0.4 * wander(random, clock, 90) > 4 * (clearness - 0.55)
    shade = np.where(clouded, 0.35, 1) * (1 + 0.02 * wander(random, clock, 120))
    return np.asarray(1.2 * settings.charge_amperes * height * clearness * shade)


def weather(random: np.random.Generator, days: int) -> Floats:
    """How clear each day is. Dull days come in spells, which is what empties a pack."""
    clearness = random.uniform(0.65, 1, days)
    start = int(random.integers(3, 9))
    while start < days:
        spell = clearness[start : start + int(random.integers(1, 5))]
        spell[:] = random.uniform(0.15, 0.45, len(spell))
        start += len(spell) + int(random.integers(3, 8))
    return clearness


def house(random: np.random.Generator, clock: Floats, settings: Settings) -> Floats:
    hour = clock % DAY / HOUR
    fridge = clock % random.uniform(2400, 4000) < 1000
    load = 0.4 + 0.3 * fridge + 0.7 * ((hour > 17.5) & (hour < 23)) + 0.03 * wander(random, clock, 60)
    # Each is its size beside the mean load, its minutes, and its uses a day: kettle, oven, washing machine.
    for size, minutes, uses in ((9, 4, 4), (8, 35, 0.8), (4, 50, 0.6)):
        for day in range(int(clock[-1] // DAY) + 1):
            for start in day * DAY + random.uniform(6.5, 22, random.poisson(uses)) * HOUR:
                load += size * during(clock, start, 60 * minutes * random.uniform(0.6, 1.4))
    # The array was sized for the house: a day's use is what it gives in two or three hours at its peak.
    mean_amperes = settings.charge_amperes * random.uniform(2, 3) / 24
    return np.asarray(np.minimum(load * mean_amperes / load.mean(), 0.6 * settings.amperehours))


def standby(random: np.random.Generator, time: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """The supply and the load of a site whose mains fail a few times."""
    c_rate = random.uniform(0.08, 0.25)
    load = c_rate * settings.amperehours * (1 + 0.03 * wander(random, time, 300))
    # Two short outages and a discharge test, one in each week, in any order.
    depths = random.permutation([random.uniform(*span) for span in ((0.01, 0.08), (0.1, 0.3), (0.5, 1))])
    mains = np.ones(len(time))
    for week, depth in enumerate(depths):
        mains -= during(time, (7 * week + random.uniform(1, 6)) * DAY, depth / c_rate * HOUR)
    return mains * (load + settings.charge_amperes), load
