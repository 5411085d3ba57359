"""The cell that PyBaMM's parameters describe, stepped at a fixed interval. Packs scale it to their size."""

from functools import cache, cached_property

import casadi
import numpy as np

from .arrays import Floats
from .chemistry import CHEMISTRIES, Chemistry
from .equations import NOMINAL_CONDITIONS, Equations, discretise
from .native import call, compiled

TEST_HOURS = 10


class Cell:
    def __init__(self, chemistry: Chemistry, seconds: int) -> None:
        self.chemistry, self.seconds = chemistry, seconds
        self.equations = discretise(chemistry.model(), chemistry.parameters(), chemistry.gauge)
        self.round = compiled(one_round(chemistry, self.equations, seconds))
        self.gauge = casadi.Function("gauge", [self.equations.state], [self.equations.gauge])

    def run(
        self, state: Floats, currents: Floats, conditions: Floats = NOMINAL_CONDITIONS
    ) -> tuple[Floats, Floats]:
        """The state and the voltage at the end of each interval."""
        start, _, current, condition = self.round.mx_in()
        guess = start
        for _ in range(self.chemistry.regulating_rounds + self.chemistry.settling_rounds):
            guess, voltage, _ = self.round(start, guess, current, condition)
        step = casadi.Function("step", [start, current, condition], [guess, voltage])
        steps = step.mapaccum(len(currents))
        states, voltages = call(steps, state, currents, np.tile(conditions, len(currents)))
        return states, voltages.ravel()

    @cached_property
    def amperehours(self) -> float:
        """The capacity at about the ten-hour rate."""
        current = float(self.chemistry.parameters()["Nominal cell capacity [A.h]"]) / TEST_HOURS
        _, voltages = self.run(self.equations.full, np.full(2 * TEST_HOURS * 3600 // self.seconds, -current))
        return current * int(np.argmax(voltages < self.chemistry.empty_volts)) * self.seconds / 3600

    @cached_property
    def discharge(self) -> Floats:
        """States from full to empty, evenly spaced in charge."""
        currents = np.full(TEST_HOURS * 3600 // self.seconds, -self.amperehours / TEST_HOURS)
        return np.vstack([self.equations.full, self.run(self.equations.full, currents)[0]])

    def state_at(self, depth_of_discharge: float) -> Floats:
        depths = np.linspace(0, 1, len(self.discharge))
        return np.array([np.interp(depth_of_discharge, depths, column) for column in self.discharge.T])

    def depth_of_discharge(self, state: Floats) -> float:
        full, empty, now = (float(self.gauge(at)) for at in (self.discharge[0], self.discharge[-1], state))
        return (full - now) / (full - empty)

    @cached_property
    def ohm_amperehours(self) -> float:
        """ΔV/ΔI times the capacity: half full, at 25 °C, one interval after a step from 0.1 to 0.2 C."""
        before, after = (
            self.run(self.state_at(0.5), np.array([-c_rate * self.amperehours]))[1][0]
            for c_rate in (0.1, 0.2)
        )
        return float(before - after) / 0.1


def one_round(chemistry: Chemistry, equations: Equations, seconds: int) -> casadi.Function:
    """From a state and a guess at the next: a better guess, its voltage, and that voltage's slope in V/A."""
    guess = casadi.SX.sym("guess", equations.state.numel())
    better, by_current = chemistry.step(equations, guess, seconds)
    variables = casadi.vertcat(equations.state, equations.current)
    slope = casadi.jtimes(equations.voltage, variables, casadi.vertcat(by_current, 1))
    voltage, slope = casadi.substitute([equations.voltage, slope], [equations.state], [better])
    inputs = [equations.state, guess, equations.current, equations.conditions]
    return casadi.Function("one_round", inputs, [casadi.densify(better), voltage, slope], {"cse": True})


@cache
def cell_of(chemistry: str, seconds: int) -> Cell:
    return Cell(CHEMISTRIES[chemistry], seconds)
