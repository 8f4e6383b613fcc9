from msgspec.structs import replace

from experiments.studies.paper.example3 import Timing, example_3
from shared.rounds.timing import RoundTiming
from tests.experiments.report.runs import negotiated, street


def test_times_on_one_machine_are_not_set_against_the_papers():
    real = negotiated(street(), rounds=1).result

    def timing(meters, seconds):
        rounds = [RoundTiming(1, 64, meters, 0.0, 750.0 * seconds, 0.0)]
        result = replace(real, meters=meters, seconds=seconds, timing=rounds)
        return Timing(replace(result, settings={"broker": "mosquitto"}), 0.25, 24_000)

    part = example_3([timing(100, 10), timing(1000, 80)])
    assert (part.claims, part.gist) == ((), "1,000 meters take 1 round and 80.0 s on one machine.")
    assert part.blocks[-1].rows[-1][3:5] == ["80.0", "60.0"]
