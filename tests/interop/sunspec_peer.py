"""SunSpec by pysunspec2: `sunspec_peer.py encode`, or `sunspec_peer.py read PORT` on loopback.

`encode` prints the registers of a chain of storage models, and `read` what a server's models hold.
"""

import json
import struct
import sys

from sunspec2.device import Model  # type: ignore[import-untyped]
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP  # type: ignore[import-untyped]

Points = dict[str, object]

BATTERY: Points = {
    "AHRtg": 280, "AHRtg_SF": 0, "WHRtg": 143, "WHRtg_SF": 2, "SoC": 615, "SoC_SF": -1, "SoH": 97,
    "SoH_SF": 0, "NCyc": 70_000, "ChaSt": 3, "State": 3, "Evt1": 1 << 4 | 1 << 22, "V": 5231, "VMax": 5600,
    "VMin": 4400, "V_SF": -2, "CellVMax": 3301, "CellVMin": 3250, "CellV_SF": -3, "A": 125, "A_SF": -1,
    "AChaMax": 100, "ADisChaMax": 150, "AMax_SF": 0, "W": 65, "W_SF": 1,
}  # fmt: skip
BANK: Points = {
    "NStr": 2, "ModTmpMax": 312, "ModTmpMin": -45, "ModTmp_SF": -1, "CellV_SF": -3, "A_SF": -1, "SoC_SF": 0,
    "string": [
        {"StrSoC": 60, "StrA": 60, "StrCellVMax": 3301, "StrEvt1": 0},
        {"StrSoC": 63, "StrA": 65, "StrCellVMax": 3299, "StrEvt1": 1 << 9},
    ],
}  # fmt: skip


def string(number: int) -> Points:
    modules = [{"ModCellVMax": 3300 + number, "ModCellTmpMin": 200 + place} for place in (1, 2)]
    scales = {"V_SF": -1, "CellV_SF": -3, "ModTmp_SF": -1}
    return {"Idx": number, "NMod": 2, "V": 520 + number, "lithium_ion_string_module": modules, **scales}


def module(number: int) -> Points:
    cells = [
        {"CellV": 3200 + 10 * number + cell, "CellTmp": 20 + cell, "CellSt": cell % 2} for cell in (1, 2, 3)
    ]
    scales = {"V_SF": -2, "CellV_SF": -3, "Tmp_SF": 0}
    return {"ModIdx": number, "NCell": 3, "V": 960 + number, "lithium-ion-module-cell": cells, **scales}


def encode() -> list[int]:
    models: list[tuple[int, Points]] = [
        (1, {"Mn": "Acme", "Md": "Rack"}),
        (103, {}),
        (802, BATTERY),
        (803, BANK),
    ]
    models += [(804, string(number)) for number in (1, 2)] + [(805, module(number)) for number in (1, 2)]
    data = b"SunS"
    for model_id, points in models:
        body = Model(model_id, data={"ID": model_id, "L": 0, **points}).get_mb()[4:]
        data += struct.pack(">HH", model_id, len(body) // 2) + body
    data += b"\xff\xff\x00\x00"
    return list(struct.unpack(f">{len(data) // 2}H", data))


def read(port: int) -> Points:
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr="127.0.0.1", ipport=port, timeout=30)
    device.scan()
    battery = device.models[802][0]
    cells = device.models[805][0].groups["lithium-ion-module-cell"]
    return {
        "voltage": battery.V.cvalue,
        # A discharge is positive there.
        "current": -battery.A.cvalue,
        "state_of_charge": device.models[713][0].SoC.cvalue / 100,
        "cell_voltages": [cell.CellV.cvalue for cell in cells],
    }


if __name__ == "__main__":
    print(json.dumps(encode() if sys.argv[1] == "encode" else read(int(sys.argv[2]))))
