import json
import os

from click.testing import CliRunner

from peakshave.cli.commands.inspect import command
from tests.experiments.readers.samples import on, table
from tests.experiments.scenarios.from_data.street import DAY, HOMES, write_files
from tests.processes import peakshave


def test_json_has_the_whole_homes_and_stderr_the_others(tmp_path):
    write_files(tmp_path)
    arguments = ["--date", DAY, "--timezone", "Europe/Berlin", "--json"]
    elsewhere = os.environ | {"TZ": "Pacific/Auckland"}
    done = peakshave("inspect", tmp_path / "homes.csv", *arguments, env=elsewhere)
    shown = json.loads(done.stdout)
    assert (shown["kind"], shown["unit"], shown["slot_minutes"]) == ("readings", "kWh", 30)
    assert shown["series"] == {name: [s.kwh for s in on(DAY, HOMES[name])] for name in "abc"}
    assert list(shown["gaps"]) == ["d"]
    assert '1 of 4 series are left out: "d"' in done.stderr


def test_without_a_date_the_latest_whole_day_is_described(tmp_path):
    write_files(tmp_path)
    path = tmp_path / "prices.csv"
    path.write_text(path.read_text() + "2024-10-29 00:00,1.5\n2024-10-29 00:15,-\n")
    text = CliRunner().invoke(command, [str(path), "--timezone", "Europe/Berlin"]).stdout
    assert text.startswith("Prices for 2024-10-28 in Europe/Berlin: 96 slots of 15 minutes")
    assert all(part in text for part in ("Series (EUR/kWh)", "Understood:", "Assumed:"))


def test_export_and_generation_stand_beside_the_series(tmp_path):
    header = "Exported from the portal\nwhen,Import kWh,Export kWh,PV kWh"
    (tmp_path / "a.csv").write_text(table(header, lambda s: f"{s.start},,0.25,0.5", HOMES["a"]))
    named = ["--kind=readings", "--time-column=when", "--column=Import", "--header-row=2"]
    arguments = [str(tmp_path / "a.csv"), "--timezone=Europe/Berlin", *named, "--blank=zero"]
    shown = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)
    assert [shown[key] for key in ("series", "export", "generation")] == [
        {"Import kWh": [0] * 48},
        {"Export kWh": [0.25] * 48},
        {"PV kWh": [0.5] * 48},
    ]
    assert 'Export (kWh):\n  "Export kWh": 12.000' in CliRunner().invoke(command, arguments).stdout
