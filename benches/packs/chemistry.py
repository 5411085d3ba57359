"""What differs between LFP and lead-acid. Voltages are per cell; a pair is a range that packs draw from."""

from collections.abc import Callable
from dataclasses import dataclass

import pybamm  # type: ignore[import-untyped]

from . import lead_acid, lfp
from .arrays import Symbol
from .equations import Equations

Range = tuple[float, float]


@dataclass(frozen=True)
class Chemistry:
    model: Callable[[], pybamm.BaseModel]
    parameters: Callable[[], pybamm.ParameterValues]
    gauge: str
    step: Callable[[Equations, Symbol, float], tuple[Symbol, Symbol]]
    # Rounds of `step` in one interval: to find the charger's current, then to settle at that current.
    regulating_rounds: int
    settling_rounds: int
    empty_volts: float  # where a cell's capacity is measured to
    amperehours: tuple[int, ...]
    ohm_amperehours: Range  # of tabs, grids and electrolyte, which neither model has
    self_discharge_per_month: Range
    gassing_sigma: Range
    charge_c_rate: Range
    absorption_volts: Range
    absorption_hours: Range
    float_volts: Range
    volts_per_kelvin: float
    high_cut_off: Range
    high_release: float
    low_cut_off: Range
    inverter_cut_off: Range
    balanced: bool


CHEMISTRIES = {
    "lfp": Chemistry(
        model=lfp.model,
        parameters=lfp.parameters,
        gauge=lfp.GAUGE,
        step=lfp.step,
        regulating_rounds=2,
        settling_rounds=1,
        empty_volts=2.5,
        amperehours=(100, 150, 200, 230, 280),
        ohm_amperehours=(0.04, 0.07),
        self_discharge_per_month=(0.005, 0.03),
        gassing_sigma=(0, 0),
        charge_c_rate=(0.2, 0.35),
        absorption_volts=(3.45, 3.55),
        absorption_hours=(0.5, 2),
        float_volts=(3.35, 3.42),
        volts_per_kelvin=0,
        high_cut_off=(3.62, 3.65),
        high_release=3.42,
        low_cut_off=(2.55, 2.8),
        inverter_cut_off=(2.7, 2.9),
        balanced=True,
    ),
    "lead_acid": Chemistry(
        model=lead_acid.model,
        parameters=lead_acid.parameters,
        gauge=lead_acid.GAUGE,
        step=lead_acid.step,
        regulating_rounds=5,
        settling_rounds=2,
        empty_volts=1.75,
        amperehours=(100, 200, 300, 500),
        ohm_amperehours=(0.08, 0.13),
        self_discharge_per_month=(0, 0),  # the oxygen cycle is this cell's self-discharge
        gassing_sigma=(0.25, 0.6),  # 11 to 26 mV on float
        charge_c_rate=(0.12, 0.2),
        absorption_volts=(2.35, 2.42),
        absorption_hours=(2, 4),
        float_volts=(2.23, 2.29),
        volts_per_kelvin=-0.003,
        high_cut_off=(2.6, 2.7),
        high_release=2.3,
        low_cut_off=(1.75, 1.8),
        inverter_cut_off=(1.82, 1.92),
        balanced=False,
    ),
}
