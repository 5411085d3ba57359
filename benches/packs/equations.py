"""A discretised PyBaMM model as CasADi expressions."""

from dataclasses import dataclass

import casadi
import numpy as np
import pybamm  # type: ignore[import-untyped]

from .arrays import Floats, Symbol

ZERO_CELSIUS = 273.15
# What differs between cells: the temperature in K, and factors on the main and the side reaction's rates.
CONDITIONS = ("temperature", "kinetics", "gassing")
NOMINAL_CONDITIONS = np.array([ZERO_CELSIUS + 25, 1.0, 1.0])


@dataclass(frozen=True)
class Equations:
    state: Symbol
    current: Symbol  # A, positive is charging
    conditions: Symbol
    rate: Symbol  # of the state, per second
    voltage: Symbol
    gauge: Symbol  # linear in the charge that the cell holds
    full: Floats  # the state when full and at rest
    rows: dict[str, slice]  # where each of PyBaMM's variables lies in the state


def discretise(model: pybamm.BaseModel, parameters: pybamm.ParameterValues, gauge: str) -> Equations:
    parameters["Current function [A]"] = -pybamm.InputParameter("current")
    parameters["Ambient temperature [K]"] = pybamm.InputParameter("temperature")
    at_rest = {"current": 0.0, **dict(zip(CONDITIONS, NOMINAL_CONDITIONS, strict=True))}
    # Neither model varies across the cell, so a finer mesh there would only lengthen its averages.
    points = {**model.default_var_pts, "x_n": 2, "x_s": 2, "x_p": 2}
    simulation = pybamm.Simulation(model, parameter_values=parameters, var_pts=points)
    simulation.build(inputs=at_rest)
    built = simulation.built_model

    state = casadi.MX.sym("state", built.concatenated_rhs.size)
    inputs = {name: casadi.MX.sym(name) for name in at_rest}
    wanted = [built.concatenated_rhs, *map(built.get_processed_variable, ["Voltage [V]", gauge])]
    outputs = [expression.to_casadi(casadi.MX(0), state, inputs=inputs) for expression in wanted]
    function = casadi.Function("model", [state, *inputs.values()], outputs).expand()

    scalars = function.sx_in()
    rate, voltage, charge = function(*scalars)
    return Equations(
        state=scalars[0],
        current=scalars[1],
        conditions=casadi.vertcat(*scalars[2:]),
        rate=rate,
        voltage=voltage,
        gauge=charge,
        full=built.concatenated_initial_conditions.evaluate(inputs=at_rest).ravel(),
        rows={variable.name: built.y_slices[variable][0] for variable in built.rhs},
    )
