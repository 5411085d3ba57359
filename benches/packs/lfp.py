"""An LFP cell: PyBaMM's single particle model with the Prada2013 parameters."""

import casadi
import numpy as np
import pybamm  # type: ignore[import-untyped]
from scipy.linalg import expm  # type: ignore[import-untyped]

from .arrays import Symbol
from .equations import Equations

GAUGE = "Average negative particle stoichiometry"


def model() -> pybamm.BaseModel:
    return pybamm.lithium_ion.SPM()


def parameters() -> pybamm.ParameterValues:
    values = pybamm.ParameterValues("Prada2013")
    # The graphite has nearly all of this cell's charge-transfer resistance.
    name = "Negative electrode exchange-current density [A.m-2]"
    published = values[name]
    values[name] = lambda *arguments: pybamm.InputParameter("kinetics") * published(*arguments)
    return values


def step(equations: Equations, guess: Symbol, seconds: float) -> tuple[Symbol, Symbol]:
    """The next state and its derivative by the current. Diffusion is linear, so this needs no guess."""
    start = casadi.vertcat(equations.state, equations.current)
    # PyBaMM's count of throughput goes with the current's magnitude, and nothing depends on it.
    rate = casadi.SX(equations.rate)
    rate[equations.rows["Throughput capacity [A.h]"]] = 0
    jacobian = casadi.evalf(casadi.jacobian(rate, start)).full()
    held_current = np.zeros(start.numel())
    transition = casadi.sparsify(casadi.DM(expm(np.vstack([jacobian, held_current]) * seconds)[:-1]))
    return transition @ start, transition[:, -1]
