"""python examples/live_modbus.py SITE LOADS STATE

Runs `cosim.Live` against a simulated plant over Modbus TCP, on this machine only. The plant has one battery, and plays
the load file as fast as the controller answers. It needs pymodbus.

This is supervisory control, and no safety system. A real plant must keep its own limits, and must stop following a
setpoint that has grown old.
"""

import asyncio
import sys

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import cosim

HOST = "127.0.0.1"
LOAD, GRID, STORED, SETPOINT = 0, 2, 4, 6  # holding registers, two for each number
WEAKNESS = 0.9  # the real battery does less than it is told, which the controller learns only from its readings


async def read(client, address):
    reply = await client.read_holding_registers(address, count=2)
    return client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)


async def write(client, address, value):
    await client.write_registers(address, client.convert_to_registers(float(value), client.DATATYPE.FLOAT32))


async def control(live, client, time, is_first):
    """What you would run at each control step."""
    measured = {"battery_kwh": await read(client, STORED)}
    if not is_first:
        measured["grid_kw"] = await read(client, GRID)
    step = live.decide(time, electric_kw=await read(client, LOAD), measured=measured)
    await write(client, SETPOINT, step["battery_kw"])


async def main(site, load_file, state):
    live, loads_kw = cosim.Live(site, state=state), cosim.read_loads(load_file)["electric_kw"]
    battery, hours, peak_kw = live.site.battery, live.step_minutes / 60, 0.0
    server = ModbusTcpServer(SimDevice(0, SimData(0, count=8, datatype=DataType.REGISTERS)), address=(HOST, 0))
    await server.serve_forever(background=True)
    port = server.transport.sockets[0].getsockname()[1]
    async with AsyncModbusTcpClient(HOST, port=port) as plant, AsyncModbusTcpClient(HOST, port=port) as controller:
        stored_kwh = battery.initial_kwh
        for time, load_kw in loads_kw.items():
            await write(plant, LOAD, load_kw)
            await write(plant, STORED, stored_kwh)
            await control(live, controller, time, time == loads_kw.index[0])
            asked_kw = await read(plant, SETPOINT)
            given_kw = min(max(WEAKNESS * asked_kw, (stored_kwh - battery.capacity_kwh) / hours), stored_kwh / hours)
            stored_kwh, peak_kw = stored_kwh - given_kw * hours, max(peak_kw, load_kw - given_kw)
            await write(plant, GRID, load_kw - given_kw)
    await server.shutdown()
    print(f"The peak was {peak_kw:.1f} kW, against {loads_kw.max():.1f} kW without the battery.")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
