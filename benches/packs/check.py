"""Checks the closed loop against PyBaMM's own solver.

One cell runs a duty in the loop. A plain `pybamm.Simulation`, with the plates sized for that cell, is then
given the same currents, and must arrive at the same voltages.
"""

import numpy as np
import pybamm  # type: ignore[import-untyped]

from .arrays import Floats
from .cases import DAY, HEALTHY, Case
from .cell import Cell, cell_of
from .equations import ZERO_CELSIUS
from .loop import Controls, as_rows, one_day
from .native import call
from .pack import Cells, build

# In mV, for 95 % of the intervals and for all. Implicit Euler lags behind lead-acid's double
# layer, which shows for a few minutes after a cut-off or a change of the charger's voltage.
TOLERANCES = {"lfp": (0.1, 0.1), "lead_acid": (1, 20)}
CELSIUS, KINETICS, GASSING = 18.0, 0.9, 1.3


def agrees(chemistry: str) -> bool:
    errors = 1000 * np.abs(np.concatenate([difference(chemistry, seconds) for seconds in (10, 30)]))
    most, worst = np.percentile(errors, [95, 100])
    print(f"{chemistry}: 95 % of {len(errors)} voltages within {most:.2f} mV, all within {worst:.2f} mV")
    return bool(most <= TOLERANCES[chemistry][0] and worst <= TOLERANCES[chemistry][1])


def difference(chemistry: str, seconds: int) -> Floats:
    """In volts, for each interval of a day: a discharge to the cut-off, then CC, absorption and float."""
    cell = cell_of(chemistry, seconds)
    settings = build(Case(chemistry, "solar", HEALTHY, 0), cell).settings
    hours = np.arange(0, DAY, seconds) / 3600
    load = settings.amperehours * (0.1 + 0.15 * (hours % 1 > 0.6))
    supply = (hours > 8) * (load + settings.charge_amperes)
    cells = Cells(*np.array([[settings.amperehours], [0], [0], [0], [KINETICS], [GASSING], [0]]))
    world = np.column_stack([supply, load, np.full_like(hours, CELSIUS), np.zeros_like(hours)])
    constants = (np.tile(values, (len(hours), 1)) for values in (np.array(settings), as_rows(cells)))
    start = cell.equations.full, np.zeros(1), np.array(Controls())
    _, volts, controls = call(one_day(cell, 1), *start, world, *constants)
    history = Controls(*controls.T)
    kelvin = ZERO_CELSIUS + CELSIUS + np.append(0, history.self_heating[:-1])
    return volts.ravel() - replay(cell, settings.amperehours, history.current, kelvin)


def replay(cell: Cell, amperehours: float, currents: Floats, kelvin: Floats) -> Floats:
    parameters = cell.chemistry.parameters()
    parameters["Electrode width [m]"] *= amperehours / cell.amperehours
    parameters.update({"Current function [A]": "[input]"})
    parameters["Ambient temperature [K]"] = pybamm.InputParameter("temperature")
    model = cell.chemistry.model()
    model.events = []  # the loop has cut-offs of its own
    simulation = pybamm.Simulation(model, parameter_values=parameters)
    volts = []
    for current, temperature in zip(currents, kelvin, strict=True):
        inputs = {"Current function [A]": -current, "temperature": temperature}
        solution = simulation.step(
            cell.seconds, inputs={**inputs, "kinetics": KINETICS, "gassing": GASSING}, save=False
        )
        volts.append(solution["Voltage [V]"].entries[-1])
    return np.array(volts)
