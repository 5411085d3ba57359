"""A pymodbus server for cellbus to read: `pymodbus_server.py pty|tcp socket|rtu|ascii`.

It prints `serving on PLACE` once it is ready. pymodbus itself encodes the values.
"""

import asyncio
import os
import sys
import tty

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

UNIT = 17


def device() -> SimDevice:
    coils = [SimData(0, values=[bit == 10 for bit in range(16)], datatype=DataType.BITS)]
    inputs = [SimData(0, values=[bit == 3 for bit in range(16)], datatype=DataType.BITS)]
    holding = [
        SimData(0, values=-12.3, datatype=DataType.FLOAT32),
        SimData(2, values=-70000, datatype=DataType.INT32),
        SimData(4, values=5_000_000_000, datatype=DataType.UINT64),
        SimData(8, values=53.28, datatype=DataType.FLOAT64),
        SimData(12, values="Acme-48V", datatype=DataType.STRING),
    ]
    cells = [SimData(100, values=list(range(3001, 3201)), datatype=DataType.UINT16)]
    return SimDevice(id=UNIT, simdata=(coils, inputs, holding, cells))


def null_modem() -> tuple[str, str]:
    """Two ptys, each of which receives what is sent to the other."""
    (near, near_port), (far, far_port) = os.openpty(), os.openpty()
    tty.setraw(near_port)
    tty.setraw(far_port)

    def relay(source: int, target: int) -> None:
        os.write(target, os.read(source, 4096))

    loop = asyncio.get_running_loop()
    loop.add_reader(near, relay, near, far)
    loop.add_reader(far, relay, far, near)
    return os.ttyname(near_port), os.ttyname(far_port)


async def serve(link: str, framer: FramerType) -> None:
    if link == "pty":
        own, place = null_modem()
        await ModbusSerialServer(device(), framer=framer, port=own).serve_forever(background=True)
    else:
        server = ModbusTcpServer(device(), framer=framer, address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        listener: object = server.transport
        assert isinstance(listener, asyncio.Server)
        place = f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    print(f"serving on {place}", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], FramerType(sys.argv[2])))
