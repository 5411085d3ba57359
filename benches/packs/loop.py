"""One interval of a pack with its charger, inverter, BMS and balancer, as a CasADi function.

The controls act on true voltages, so a faulty sensor changes the log and nothing else.
"""

from collections.abc import Sequence
from dataclasses import astuple, fields
from functools import cache
from typing import NamedTuple

import casadi
import numpy as np

from .arrays import Floats, Symbol
from .cases import DAY
from .cell import Cell
from .duty import Duty
from .equations import ZERO_CELSIUS
from .native import refined_if
from .pack import Cells, Settings

# Shares of the capacity: drawn before the charger absorbs again, and put back before the load returns.
REBULK_DEPTH = 0.03
RECONNECT_CHARGE = 0.05
ACTIVE_EFFICIENCY = 0.9
THERMAL_SECONDS = 7200
KELVIN_AT_1_C = 60
STEADY_VOLTS = 0.002


class Controls(NamedTuple):
    """What one interval leaves for the next, apart from the cells' states and voltages."""

    current: Symbol = 0
    self_heating: Symbol = 0
    drawn_amperehours: Symbol = 0
    absorbed_seconds: Symbol = 0
    charge_blocked: Symbol = 0
    amperehours_to_reconnect: Symbol = 0


class Attempt(NamedTuple):
    states: Symbol
    current: Symbol
    volts: Symbol
    cv: Symbol  # whether the charger's voltage is what limits the current


def symbols(names: Sequence[str]) -> list[Symbol]:
    return [casadi.MX.sym(name) for name in names]


class Interval:
    """Builds the function. The fields of its duty, settings and cells hold symbols, not numbers."""

    def __init__(self, cell: Cell, count: int) -> None:
        self.cell, self.count, self.round = cell, count, cell.round.map(count)
        self.states = casadi.MX.sym("states", len(cell.equations.full), count)
        self.volts: Symbol = casadi.MX.sym("volts", 1, count)
        self.controls = Controls(*symbols(Controls._fields))
        self.duty = Duty(*symbols(Duty._fields))
        self.settings = Settings(*symbols(Settings._fields))
        self.cell_table = casadi.MX.sym("cells", len(fields(Cells)), count)
        rows: list[Symbol] = casadi.vertsplit(self.cell_table)
        self.cells = Cells(*rows)

        self.celsius = self.duty.room_celsius + self.controls.self_heating
        kelvin = ZERO_CELSIUS + self.celsius + self.cells.kelvin_above_pack
        self.conditions = casadi.vertcat(kelvin, self.cells.kinetics, self.cells.gassing)
        self.bypass = self.leak() + self.balancing()
        self.scale = cell.amperehours / self.cells.amperehours
        self.limits, self.target = self.current_limits(), self.target_volts()

    def leak(self) -> Symbol:
        # The models do not hold below empty, so a leak stops there.
        return self.cells.leak_amperes * (self.volts > self.cell.chemistry.empty_volts)

    def balancing(self) -> Symbol:
        """Amperes that the balancer takes from each cell."""
        volts, settings = self.volts, self.settings
        lowest, highest = casadi.mmin(volts), casadi.mmax(volts)
        high = volts > casadi.fmax(settings.balance_above, lowest + settings.balance_difference)
        moved = casadi.mmax(high) * ((volts == highest) - ACTIVE_EFFICIENCY * (volts == lowest))
        return settings.passive_amperes * high + settings.active_amperes * moved

    def respond(self, guess: Symbol, current: Symbol) -> tuple[Symbol, Symbol, Symbol]:
        """A better guess at the states, the voltages at the sense leads, and their slopes in V/A."""
        through, cells = current - self.bypass, self.cells
        guess, volts, slopes = self.round(self.states, guess, through * self.scale, self.conditions)
        volts += through * cells.ohms + current * cells.link_ohms
        return guess, volts, slopes * self.scale + cells.ohms + cells.link_ohms

    def target_volts(self) -> Symbol:
        absorbing = self.controls.absorbed_seconds < self.settings.absorption_seconds
        volts = casadi.if_else(absorbing, self.settings.absorption_volts, self.settings.float_volts)
        compensation = self.cell.chemistry.volts_per_kelvin * (self.celsius - 25)
        return self.count * (volts + compensation + self.duty.ripple_volts)

    def current_limits(self) -> tuple[Symbol, Symbol]:
        """With the charger off, and with it giving all that it may."""
        load = self.duty.load_amperes * (self.controls.amperehours_to_reconnect <= 0)
        allowed = self.settings.charge_amperes * (1 - self.controls.charge_blocked)
        return -load, casadi.fmin(self.duty.supply_amperes - load, allowed)

    def newton(self, guess: Symbol, current: Symbol) -> Attempt:
        """One round towards the current that holds the charger's voltage."""
        least, most = self.limits
        guess, volts, slopes = self.respond(guess, current)
        wanted = current + (self.target - casadi.sum2(volts)) / casadi.sum2(slopes)
        change = casadi.fmax(least, casadi.fmin(wanted, most)) - current
        return Attempt(guess, current + change, volts + slopes * change, wanted < most)

    def converge(self, first: Sequence[Symbol]) -> Attempt:
        attempt = Attempt(*first)
        for _ in range(self.cell.chemistry.regulating_rounds - 1):
            attempt = self.newton(attempt.states, attempt.current)
        return attempt

    def regulate(self) -> Attempt:
        least, most = self.limits
        first = self.newton(self.states, casadi.fmax(least, casadi.fmin(self.controls.current, most)))
        # In most intervals little moves, and one round is enough.
        moved: Symbol = casadi.norm_inf(first.volts - self.volts)
        return Attempt(*refined_if(moved > STEADY_VOLTS, first, self.converge))

    def trips(self, current: Symbol, volts: Symbol) -> tuple[Symbol, Symbol]:
        """Whether charging stops, and whether the load is dropped."""
        high = casadi.mmax(volts) > self.settings.high_cut_off
        low_cell = casadi.mmin(volts) < self.settings.low_cut_off
        low_pack = casadi.lt(casadi.sum2(volts), self.count * self.settings.inverter_cut_off)
        return high * (current > 0), casadi.logic_or(low_cell, low_pack) * (current < 0)

    def next_controls(
        self, current: Symbol, volts: Symbol, cv: Symbol, high: Symbol, low: Symbol
    ) -> Controls:
        before, capacity, seconds = self.controls, self.settings.amperehours, self.cell.seconds
        charge = current * seconds / 3600
        heating = KELVIN_AT_1_C * (current / capacity) ** 2
        still_high = before.charge_blocked * (casadi.mmax(volts) > self.cell.chemistry.high_release)
        blocked = casadi.logic_or(high, still_high)
        topped = casadi.logic_or(cv, high)
        drawn = casadi.fmax(before.drawn_amperehours - charge, 0) * (1 - topped * (current > 0))
        absorbed = before.absorbed_seconds + seconds * casadi.logic_or(cv, blocked)
        to_reconnect = casadi.fmax(before.amperehours_to_reconnect - casadi.fmax(charge, 0), 0)
        return Controls(
            current=current,
            self_heating=before.self_heating + (heating - before.self_heating) * seconds / THERMAL_SECONDS,
            drawn_amperehours=drawn,
            absorbed_seconds=absorbed * (drawn < REBULK_DEPTH * capacity),
            charge_blocked=blocked,
            amperehours_to_reconnect=casadi.if_else(low, RECONNECT_CHARGE * capacity, to_reconnect),
        )

    def function(self) -> casadi.Function:
        guess, current, volts, cv = self.regulate()
        # A BMS trips within seconds, so a log at this interval seldom shows the voltage that tripped it.
        high, low = self.trips(current, volts)
        current *= 1 - casadi.logic_or(high, low)
        for _ in range(self.cell.chemistry.settling_rounds):
            guess, volts, _ = self.respond(guess, current)
        controls = self.next_controls(current, volts, cv, high, low)
        groups = [casadi.vertcat(*group) for group in (self.controls, self.duty, self.settings)]
        outputs = [guess, volts, casadi.vertcat(*controls)]
        return casadi.Function("interval", [self.states, self.volts, *groups, self.cell_table], outputs)


@cache
def one_day(cell: Cell, count: int) -> casadi.Function:
    """Each interval of a day in turn, carrying over the states, the voltages and the controls."""
    return Interval(cell, count).function().mapaccum("day", DAY // cell.seconds, 3)


def as_rows(cells: Cells) -> Floats:
    """A row for each cell, as the function takes them."""
    return np.column_stack(astuple(cells))
