"""One pack as it was built: its cells with their ordinary spread, its fault, and its settings."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .cases import Case
from .cell import Cell
from .chemistry import Chemistry


@dataclass(frozen=True)
class Cells:
    """One value for each cell."""

    amperehours: Floats
    ohms: Floats  # in series with PyBaMM's cell
    link_ohms: Floats  # busbar or cable between the sense leads
    leak_amperes: Floats
    kinetics: Floats
    gassing: Floats
    kelvin_above_pack: Floats


class Settings(NamedTuple):
    """Of the charger, the inverter and the BMS. Voltages are per cell."""

    amperehours: float
    charge_amperes: float
    absorption_volts: float
    absorption_seconds: float
    float_volts: float
    high_cut_off: float
    low_cut_off: float
    inverter_cut_off: float
    balance_above: float
    balance_difference: float
    passive_amperes: float
    active_amperes: float


@dataclass(frozen=True)
class Pack:
    settings: Settings
    healthy: Cells
    faulty: Cells  # from the onset on
    missing_amperehours: Floats  # below full, before the run


def build(case: Case, cell: Cell) -> Pack:
    random = case.random("pack")
    settings = draw_settings(random, cell.chemistry, case.duty)
    healthy = draw_cells(random, cell, case, settings.amperehours)
    imbalance = random.normal(0, random.uniform(0.005, 0.01), case.cells)
    depth = random.uniform(0.2, 0.4) if case.duty == "solar" else 0.05
    missing = (depth + imbalance) * settings.amperehours
    return Pack(settings, healthy, with_fault(healthy, case, cell), missing)


def draw_settings(random: np.random.Generator, chemistry: Chemistry, duty: str) -> Settings:
    amperehours = float(random.choice(chemistry.amperehours))
    float_volts = random.uniform(*chemistry.float_volts)
    never_boosts = duty == "float" and random.random() < 0.5
    active = chemistry.balanced and random.random() < 0.25
    return Settings(
        amperehours=amperehours,
        charge_amperes=amperehours * random.uniform(*chemistry.charge_c_rate),
        absorption_volts=float_volts if never_boosts else random.uniform(*chemistry.absorption_volts),
        absorption_seconds=3600 * random.uniform(*chemistry.absorption_hours),
        float_volts=float_volts,
        high_cut_off=random.uniform(*chemistry.high_cut_off),
        low_cut_off=random.uniform(*chemistry.low_cut_off),
        inverter_cut_off=random.uniform(*chemistry.inverter_cut_off),
        balance_above=random.uniform(3.38, 3.45),
        balance_difference=random.uniform(0.01, 0.03),
        passive_amperes=random.uniform(0.05, 0.15) if chemistry.balanced and not active else 0,
        active_amperes=random.uniform(1, 2) if active else 0,
    )


def draw_cells(random: np.random.Generator, cell: Cell, case: Case, amperehours: float) -> Cells:
    chemistry, count = cell.chemistry, case.cells
    resistance = random.lognormal(0, random.uniform(0.05, 0.1), count)
    ohms = random.uniform(*chemistry.ohm_amperehours) / amperehours
    links = np.zeros(count)
    linked = random.choice(count, size=random.integers(1, 3), replace=False)
    links[linked] = random.uniform(0.1, 0.25, len(linked)) * (ohms + cell.ohm_amperehours / amperehours)
    return Cells(
        amperehours=amperehours * random.normal(1, random.uniform(0.01, 0.015), count),
        ohms=ohms * resistance,
        link_ohms=links,
        leak_amperes=amperehours * random.uniform(*chemistry.self_discharge_per_month, count) / (30 * 24),
        kinetics=1 / resistance,
        gassing=random.lognormal(0, random.uniform(*chemistry.gassing_sigma), count),
        # The middle of a row runs warmer than its ends.
        kelvin_above_pack=random.uniform(0.5, 2) * (np.sin(np.linspace(0, np.pi, count)) - 1),
    )


def resistances(cells: Cells, cell: Cell) -> Floats:
    """In ohms, without the links, and near enough: all of PyBaMM's share is taken to go with the kinetics."""
    return cells.ohms + cell.ohm_amperehours / cells.amperehours / cells.kinetics


def with_fault(cells: Cells, case: Case, cell: Cell) -> Cells:
    channel = np.arange(case.cells) // case.cells_per_channel
    faulty, amount = np.isin(channel, case.faulty_channels), case.fault.amount
    match case.fault.kind:
        case "self_discharge":
            # A block ages as a whole, but a short is in one of its cells.
            shorted = np.arange(case.cells) == np.argmax(faulty)
            return replace(cells, leak_amperes=cells.leak_amperes + shorted * amount * cells.amperehours / 24)
        case "high_resistance":
            return replace(cells, ohms=cells.ohms + faulty * (amount - 1) * resistances(cells, cell))
        case "low_capacity":
            return replace(cells, amperehours=cells.amperehours * (1 - faulty * amount))
        case _:
            return cells
