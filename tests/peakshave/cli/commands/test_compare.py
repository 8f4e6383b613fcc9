import json

from tests.processes import peakshave

QUICK = ("paper-example-1", "--search", "sapc", "--max-rounds", 3, "--tariff", "mine=1.2")


def test_json_is_all_that_it_prints_and_no_file_is_left(tmp_path):
    tariffs = json.loads(peakshave("compare", *QUICK, "--json", cwd=tmp_path).stdout)["tariffs"]
    assert " ".join(tariffs) == "baseline mine two-rate spot negotiated direct-control"
    assert tariffs.pop("direct-control").keys() >= {"cost", "peak_kw"}
    for tariff in tariffs.values():
        assert tariff.keys() >= {"cost", "profit", "peak_kw"}
        for case in ("tick_noise", "half_habit", "fifth_cheapest", "all_cheapest"):
            assert tariff["stress"][case].keys() >= {"peak_kw", "profit"}
    assert set(tariffs["mine"]["prices"]) == {1.2}
    assert list(tmp_path.iterdir()) == []


def test_it_prints_a_table_and_writes_a_page_that_says_how_to_repeat_it(tmp_path):
    printed = peakshave("compare", *QUICK, "--out", tmp_path).stdout
    stored = json.loads((tmp_path / "compare.json").read_text(encoding="utf-8"))["tariffs"]
    row = next(line for line in printed.splitlines() if line.startswith("mine"))
    assert row.split()[-1] == f"{stored['mine']['profit']:,.2f}"
    assert "--tariff mine=1.2" in (tmp_path / "compare.html").read_text(encoding="utf-8")
