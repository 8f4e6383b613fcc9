import asyncio

from experiments.simulation import narration


async def test_only_a_long_step_is_told_of(monkeypatch):
    monkeypatch.setattr(narration, "_EVERY_S", 0)
    told = asyncio.Queue()
    narrator = narration.Narrator(told.put_nowait)
    async with narrator.running():
        monkeypatch.setattr(narration, "_LONG_S", 3600)
        await asyncio.sleep(0.01)
        assert told.empty()
        monkeypatch.setattr(narration, "_LONG_S", 0)
        narrator.begin(lambda: "Round 2")
        assert (await told.get()).startswith("Round 2 (")
