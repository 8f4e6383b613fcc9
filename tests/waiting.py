"""Waiting for a condition, with a deadline that suits a loaded machine."""

import asyncio


async def until(condition, timeout_s=90):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.01)
