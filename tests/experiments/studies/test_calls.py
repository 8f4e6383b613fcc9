from pathlib import Path

from experiments.studies.calls import call_text


class Mine:
    pass


def test_a_call_reads_as_it_would_be_typed():
    text = call_text("backtest", Path("a.toml"), ["2013-01-15"], {"search": Mine, "seed": 2})
    assert text == "peakshave.backtest('a.toml', '2013-01-15', search=Mine, seed=2)"


def test_objects_that_cannot_be_typed_stand_as_names():
    text = call_text("run", {"horizon": {}}, [], {"responders": [Mine()]})
    assert text == "peakshave.run(scenario, responders=responders)"
