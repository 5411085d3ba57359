"""Writing a pack's log, and the truth beside it."""

import json
from pathlib import Path

import numpy as np

from .arrays import Floats
from .cases import HEALTHY, Case
from .cell import Cell, cell_of
from .pack import Pack, build, resistances
from .sensors import measure
from .simulate import Log, simulate


def generate(case: Case, folder: Path) -> Path:
    """The path of the log. One that is already there is kept."""
    path = folder / f"{case.name}.csv"
    # The truth is written last, so it marks a whole log.
    if not (path.exists() and path.with_suffix(".json").exists()):
        folder.mkdir(parents=True, exist_ok=True)
        cell = cell_of(case.chemistry, case.interval)
        pack = build(case, cell)
        true, depths = simulate(case, cell, pack)
        write_log(path, measure(case, true))
        path.with_suffix(".json").write_text(json.dumps(truth(case, cell, pack, depths), indent=2) + "\n")
    return path


def write_log(path: Path, log: Log) -> None:
    channels = log.volts.shape[1]
    header = ["time", "current", *(f"cell_{number + 1}" for number in range(channels)), "temperature"]
    line = "%d,%.2f," + "%.3f," * channels + "%.1f\n"
    rows = np.column_stack([log.time, log.current + 0.0, log.volts, log.celsius])  # + 0.0 mends "-0.00"
    text = "".join(line % tuple(row) for row in rows.tolist())
    path.write_text(",".join(header) + "\n" + text.replace("nan", ""))


def truth(case: Case, cell: Cell, pack: Pack, depths: Floats) -> dict[str, object]:
    cells, faulty = pack.faulty, [channel + 1 for channel in case.faulty_channels]
    ohms = (resistances(cells, cell) + cells.link_ohms).reshape(case.channels, -1).sum(axis=1)
    # What the pack gives from its first cell full to its first cell empty, as balanced at the end.
    usable = np.min(depths * cells.amperehours) + np.min((1 - depths) * cells.amperehours)
    return {
        "chemistry": case.chemistry,
        "duty": case.duty,
        "seed": case.seed,
        "channels": case.channels,
        "cells_per_channel": case.cells_per_channel,
        "interval_seconds": case.interval,
        "fault": case.fault.kind,
        "size": case.fault.size,
        "description": case.fault.description,
        "cell": faulty[0] if faulty else None,
        "right_cells": faulty,
        "onset_seconds": None if case.fault == HEALTHY else case.onset,
        "capacity_amperehours": round(float(usable), 2),
        "median_resistance_ohms": round(float(np.median(ohms)), 7),
        "resistances_ohms": ohms.round(7).tolist(),
        "cell_capacities_amperehours": cells.amperehours.round(2).tolist(),
        "cell_leaks_amperes": cells.leak_amperes.round(4).tolist(),
        "cells_with_links": (np.flatnonzero(cells.link_ohms) // case.cells_per_channel + 1).tolist(),
        "settings": {name: round(value, 3) for name, value in pack.settings._asdict().items()},
    }
