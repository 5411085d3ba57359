"""A valve-regulated lead-acid cell: PyBaMM's leading-order model with the Sulzer2019 parameters.

As published, the cell never becomes full, and so cannot float. This file adds the end of charge and sets
the oxygen cycle to the figures of a standby cell. Those parts are assumptions, not fitted to a measurement.
"""

import math

import casadi
import pybamm  # type: ignore[import-untyped]

from .arrays import Symbol
from .equations import ZERO_CELSIUS, Equations

GAUGE = "X-averaged positive electrode porosity"
EMPTY_POROSITY = 0.45
# With these two, a charge at 0.15 C reaches 2.4 V at about 85 % and then tapers for hours.
CHARGE_EXCHANGE_CURRENT = 0.002  # A/m², when empty
CHARGE_VOLTS_PER_E_FOLD = 0.11
# With these two, a cell at 2.26 V and 25 °C draws about 0.7 mA/Ah, and at rest loses about 3 % a month.
OXYGEN_VOLTS_PER_DECADE = 0.1
OXYGEN_AT_REST = 4e-7  # A/m²
OXYGEN_OVERPOTENTIAL_AT_REST = 0.51  # V
NERNST_VOLTS_PER_DECADE = 0.05916
LARGEST_NEWTON_STEP = 0.05  # V


class SulfateLimited(pybamm.kinetics.SymmetricButlerVolmer):  # type: ignore[misc]
    """PyBaMM's kinetics on discharge. On charge, the rate goes with the sulfate that is left to convert."""

    def get_coupled_variables(self, variables: dict[str, pybamm.Symbol]) -> dict[str, pybamm.Symbol]:
        full = self.domain_param.eps_max
        self.sulfate = pybamm.maximum((full - variables[GAUGE]) / (full - EMPTY_POROSITY), 0)
        coupled: dict[str, pybamm.Symbol] = super().get_coupled_variables(variables)
        return coupled

    def _get_kinetics(
        self, exchange: pybamm.Symbol, electrons: pybamm.Symbol, overpotential: pybamm.Symbol, *rest: object
    ) -> pybamm.Symbol:
        discharge = super()._get_kinetics(exchange, electrons, overpotential, *rest)
        # The acid's strength is left out: a flat cell does accept charge.
        acceptance = CHARGE_EXCHANGE_CURRENT * self.sulfate
        charge = 2 * acceptance * pybamm.sinh(overpotential / CHARGE_VOLTS_PER_E_FOLD)
        return (overpotential <= 0) * discharge + (overpotential > 0) * charge


def model() -> pybamm.BaseModel:
    cell = pybamm.lead_acid.LOQS({"hydrolysis": "true", "surface form": "differential"}, build=False)
    cell.submodels["leading-order positive interface"] = SulfateLimited(
        cell.param, "positive", "lead-acid main", cell.options, "primary"
    )
    cell.build_model()
    return cell


def parameters() -> pybamm.ParameterValues:
    values = pybamm.ParameterValues("Sulzer2019")
    values["Initial concentration in electrolyte [mol.m-3]"] = 5000.0  # rests at 2.13 V
    transfer = NERNST_VOLTS_PER_DECADE / values["Electrons in oxygen reaction"] / OXYGEN_VOLTS_PER_DECADE
    values["Positive electrode Butler-Volmer transfer coefficient"] = transfer
    values["Positive electrode oxygen exchange-current density [A.m-2]"] = oxygen_exchange_current
    # PyBaMM recombines all the oxygen only if the plates' specific areas are equal. So the negative's area
    # grows, and what is given per area shrinks to match.
    area = "electrode surface area to volume ratio [m-1]"
    growth = values[f"Positive {area}"] / values[f"Negative {area}"]
    values[f"Negative {area}"] *= growth
    values["Negative electrode double-layer capacity [F.m-2]"] /= growth
    scale_kinetics(values, "Negative", 1 / growth)
    scale_kinetics(values, "Positive", 1)
    return values


def scale_kinetics(values: pybamm.ParameterValues, electrode: str, factor: float) -> None:
    name = f"{electrode} electrode exchange-current density [A.m-2]"
    published = values[name]
    values[name] = lambda *arguments: factor * pybamm.InputParameter("kinetics") * published(*arguments)


def oxygen_exchange_current(_acid: pybamm.Symbol, kelvin: pybamm.Symbol) -> pybamm.Symbol:
    """Such that the gassing at rest doubles with every 10 K."""
    room = ZERO_CELSIUS + 25
    decades = OXYGEN_OVERPOTENTIAL_AT_REST / OXYGEN_VOLTS_PER_DECADE * room / kelvin
    warmth = math.log(2) * (kelvin - room) / 10
    return pybamm.InputParameter("gassing") * OXYGEN_AT_REST * pybamm.exp(warmth - math.log(10) * decades)


def step(equations: Equations, guess: Symbol, seconds: float) -> tuple[Symbol, Symbol]:
    """A better guess at the next state, and its derivative by the current: one round of implicit Euler.

    Only the two plates' potentials are stiff, so only they take a Newton step.
    """
    rate = casadi.substitute(equations.rate, equations.state, guess)
    residual = equations.state + seconds * rate - guess
    stiff = [rows.start for name, rows in equations.rows.items() if "potential" in name]
    change, by_current = casadi.SX.zeros(guess.numel()), casadi.SX.zeros(guess.numel())
    for row in stiff:
        stiffness = -casadi.jacobian(residual[row], guess[row])
        newton = residual[row] / stiffness
        change[row] = casadi.fmax(casadi.fmin(newton, LARGEST_NEWTON_STEP), -LARGEST_NEWTON_STEP)
        by_current[row] = casadi.jacobian(residual[row], equations.current) / stiffness
    better = guess + residual + casadi.jtimes(residual, guess[stiff], change[stiff])
    better[stiff] = guess[stiff] + change[stiff]
    return better, by_current
