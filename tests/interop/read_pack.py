"""Reads a pack with a client that others wrote: `read_pack.py pylontech|daly PORT`.

It prints one JSON object, on its last line. The clients decode the values themselves.
"""

import json
import sys

from dalybms import DalyBMS  # type: ignore[import-untyped]
from pylontech import Pylontech  # type: ignore[import-untyped]

Values = dict[str, float | list[float]]


def pylontech(port: str) -> Values:
    pack = Pylontech(port).get_values_single(2)
    return {
        "voltage": pack.Voltage,
        "current": pack.Current,
        "state_of_charge": pack.StateOfCharge,
        "cell_voltages": list(pack.CellVoltages),
        "temperatures": list(pack.GroupedCellsTemperatures),
    }


def daly(port: str) -> Values:
    board = DalyBMS(address=4)
    board.connect(port)
    main = board.get_soc()
    return {
        "voltage": main["total_voltage"],
        # This client counts a discharge as positive.
        "current": -main["current"],
        "state_of_charge": main["soc_percent"] / 100,
        "cell_voltages": list(board.get_cell_voltages().values()),
        "temperatures": list(board.get_temperatures().values()),
    }


if __name__ == "__main__":
    print(json.dumps({"pylontech": pylontech, "daly": daly}[sys.argv[1]](sys.argv[2])))
