"""Reads input registers with pymodbus: `read_share.py PORT UNIT ADDRESS COUNT TIMES`.

It prints one JSON value for each read: the registers, or the exception's code.
"""

import json
import sys

from pymodbus.client import ModbusTcpClient


def main(port: int, unit: int, address: int, count: int, times: int) -> None:
    with ModbusTcpClient("127.0.0.1", port=port, timeout=30, retries=0) as client:
        for _ in range(times):
            reply = client.read_input_registers(address, count=count, device_id=unit)
            print(json.dumps(reply.exception_code if reply.isError() else reply.registers))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
