"""Running a pack through its duty."""

from dataclasses import dataclass

import numpy as np

from . import duty
from .arrays import Floats
from .cases import DAY, Case
from .cell import Cell
from .loop import Controls, as_rows, one_day
from .native import call
from .pack import Pack


@dataclass(frozen=True)
class Log:
    time: Floats
    current: Floats
    volts: Floats  # a column for each cell or channel
    celsius: Floats


def simulate(case: Case, cell: Cell, pack: Pack) -> tuple[Log, Floats]:
    """What really happened, and each cell's depth of discharge at the end."""
    time, demands = duty.times(case), duty.draw(case, pack.settings)
    faulty = (time >= case.onset) | (case.onset == 0)
    at_first = pack.faulty if faulty[0] else pack.healthy
    states = np.array([cell.state_at(depth) for depth in pack.missing_amperehours / at_first.amperehours])
    volts, controls = np.zeros((1, case.cells)), np.array([Controls()], dtype=np.float64)
    world, steps = np.column_stack(demands), DAY // case.interval
    settings = np.tile(pack.settings, steps)
    all_volts, all_controls = [], []
    for start in range(0, len(time), steps):
        today = slice(start, start + steps)
        cells = np.where(faulty[today, None, None], as_rows(pack.faulty), as_rows(pack.healthy))
        day = one_day(cell, case.cells)
        states, volts, controls = call(day, states, volts[-1], controls[-1], world[today], settings, cells)
        states, volts = states[-case.cells :], volts.reshape(steps, case.cells)
        all_volts.append(volts)
        all_controls.append(controls)

    history, logged = Controls(*np.vstack(all_controls).T), time >= 0
    celsius = demands.room_celsius + history.self_heating
    log = Log(time[logged], history.current[logged], np.vstack(all_volts)[logged], celsius[logged])
    require_sound(case, cell, log)
    return log, np.array([cell.depth_of_discharge(state) for state in states])


def require_sound(case: Case, cell: Cell, log: Log) -> None:
    """A run that diverged must not pass for a faulty pack."""
    lowest, highest = cell.chemistry.empty_volts - 0.3, cell.chemistry.high_cut_off[1] + 0.15
    if not np.all((log.volts > lowest) & (log.volts < highest)):
        raise ArithmeticError(f"{case.name}: cells ran from {log.volts.min()} to {log.volts.max()} V")
