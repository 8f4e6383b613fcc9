from msgspec.structs import replace

from experiments.studies.paper.example3 import Timing, example_3
from shared.rounds.timing import RoundTiming
from tests.experiments.report.runs import negotiated, street


def test_times_are_judged_only_at_the_papers_size():
    real = negotiated(street(), rounds=1).result

    def timing(meters, seconds):
        rounds = [RoundTiming(1, 64, meters, 0.0, 750.0 * seconds, 0.0)]
        result = replace(real, meters=meters, seconds=seconds, timing=rounds)
        return Timing(replace(result, settings={"broker": "mosquitto"}), 0.25, 24_000)

    assert example_3([timing(10, 1), timing(100, 10)]).claims == []
    total, network, computing, growth = example_3([timing(100, 10), timing(1000, 80)]).claims
    assert [c.ours for c in (total, network, computing, growth)] == [
        "80.0 s",
        "60.0 s",
        "20.0 s",
        "8.00×",
    ]
    assert [c.reproduced for c in (total, network, computing, growth)] == [
        False,
        False,
        True,
        False,
    ]
    assert "6,000 s here, by projection" in total.reason
