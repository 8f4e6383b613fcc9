import numpy as np
import pytest

from shared.rounds.timing import REPLY_TIMES, Latencies, split_round

ROWS = np.array([(1, 0, 10, 4, 1), (1, 1, 30, 12, 2)], dtype=REPLY_TIMES)


def test_transport_is_what_solving_and_the_retailer_leave():
    latencies = Latencies(["a", "b"], ROWS)
    assert latencies.transport_ms.tolist() == [5, 16]
    assert latencies.percentiles().p50 == 20


@pytest.mark.parametrize(("wait_ms", "parts"), [(30, (12, 15, 8)), (13, (12, 0, 6))])
def test_a_rounds_parts_add_up_even_where_they_overlap(wait_ms, parts):
    timing = split_round(1, 8, ROWS, wait_ms=wait_ms, search_ms=5)
    assert (timing.solving_ms, timing.transport_ms, timing.retailer_ms) == parts
    assert timing.total_ms == wait_ms + 5
