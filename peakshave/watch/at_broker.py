"""The page of a grid, fed by what passes its broker."""

import asyncio
from collections.abc import Callable

from peakshave.watch.server import PageServer
from peakshave.watch.view import GridView
from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.rounds.grid_snapshot import GridSnapshot

# A provisioned login has one connection, so `peakshave status` displaces ours. It needs a moment.
_GIVE_WAY_S = 3.0
_CONNECT_S = 2.0


async def watch_broker(
    address: BrokerAddress, topics: Topics, host: str, port: int, announce: Callable[[str], None]
) -> None:
    """Serve until cancelled, with a broker or without. A refused login ends it."""
    title = f"{address.url} {topics.prefix}".strip()
    view = GridView(title, problem="Connecting to the broker.")
    async with PageServer(view, host, port).running() as url:
        announce(url)
        while True:
            await _follow(view, GridSnapshot(topics), address)
            view.problem = "The broker's connection was lost, or another program took this login."
            await asyncio.sleep(_GIVE_WAY_S)


async def _follow(view: GridView, grid: GridSnapshot, address: BrokerAddress) -> None:
    """Until the line drops. The view keeps its last picture until the new one is whole."""
    dropped = asyncio.Event()
    async with grid.connection(address, dropped.set) as connection:
        while not connection.connected:
            try:
                await connection.wait_connected(_CONNECT_S)
            except BrokerError:
                if connection.refused:
                    raise
                view.problem = f"The broker is out of reach: {connection.problem}."
        if await connection.caught_up():
            view.grid, view.problem = grid, None
            await dropped.wait()
