import json

import pytest

from experiments.bench.latency.compare import compare
from experiments.bench.latency.record import Setting, load_report
from shared.errors import InputError
from shared.mqtt.emulation import PRESETS
from tests.experiments.bench.latency.reports import point, report
from tests.processes import peakshave


@pytest.mark.parametrize(
    ("after_ms", "verdict"),
    [
        ((7, 8, 9), "faster"),
        ((13, 14, 15), "slower"),
        ((5, 6, 10.5), "within spread"),
        ((1, 2), "too few repeats"),
    ],
)
def test_a_change_counts_only_beyond_the_spread(after_ms, verdict):
    (row,) = compare(report(point(10, 11, 12)), report(point(*after_ms))).rows
    assert row.round_trip["p50_ms"].verdict == verdict


def test_what_else_changed_is_named():
    before = report(point(1), point(1, meters=100))
    after = report(
        point(2, floor=False), network=PRESETS["lan"], machine={"processor": "B", "cores": 2}
    )
    comparison = compare(before, after)
    assert set(comparison.differences) == {"Network", "processor"}
    assert comparison.only_before == [Setting(100, 1, 1, False)]
    assert "processor differs: A; then B" in comparison.text()


def test_files_with_nothing_in_common_are_refused():
    with pytest.raises(InputError, match="no setting in common"):
        compare(report(point(1)), report(point(1, qos=0)))


def test_the_command_reads_folders_and_files(tmp_path):
    report(point(10, 11, 12)).save(tmp_path / "a")
    report(point(21, 22, 23), broker="\x1b[2Jother").save(tmp_path / "b")
    text = peakshave("bench", "compare", tmp_path / "a", tmp_path / "b/latency.json").stdout
    row = " ".join(text.splitlines()[2].split())
    assert row == "10 1 1 off 11.0 22.0 +100.0% slower +100.0%"
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "is not a latency.json"),
        ({"format": 2}, "upgrade"),
        ({"points": [{}]}, "is damaged"),
        ({"network": {"delay_ms": -1}}, "is damaged"),
    ],
)
def test_a_file_that_is_no_latency_result_is_named(tmp_path, change, message):
    path = tmp_path / "x.json"
    path.write_text(json.dumps(json.loads(report(point(1)).json()) | change))
    with pytest.raises(InputError, match=f"x.json: .*{message}"):
        load_report(path)
