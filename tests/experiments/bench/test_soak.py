import datetime as dt

from experiments.bench.soak import FAULTS, RESTARTS, soak


async def test_twelve_days_of_faults_over_a_change_of_clocks(needs_mosquitto):
    run = await soak(
        12,
        seed=1,
        write_results=lambda folder, record: record.save(folder),
        first_day=dt.date(2026, 10, 18),
    )
    assert run.faults.keys() == {*FAULTS, *RESTARTS}
    assert run.broken == []
    assert run.fallbacks == run.faults["meters away all evening"]
    assert run.flat_days < 6
    early, late = run.usage
    assert late.descriptors <= early.descriptors
