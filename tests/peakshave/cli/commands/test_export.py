import asyncio
import csv
import datetime as dt
import io
import json
import os

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from experiments.scenarios.loading import load_scenario
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import RunSettings
from peakshave.cli.commands.export import command
from retailer_agent.negotiation import SearchOptions
from retailer_agent.result import Record
from shared.errors import InputError
from shared.protocol.messages import encode
from tests.processes import peakshave
from tests.services import final_for, write_scenario

PRICES = [(10 + slot) / 100 for slot in range(24)]
AUTUMN = dt.date(2026, 10, 25)


@pytest.fixture(scope="module")
def abstract(tmp_path_factory):
    """A real run's folder, with prices that tell the slots apart."""
    folder = tmp_path_factory.mktemp("run")
    scenario = load_scenario(write_scenario(folder / "grid.json"))
    scenario = type(scenario)(**vars(scenario) | {"households": scenario.households[:1]})
    settings = RunSettings(transport="direct", search=SearchOptions("sapc", max_rounds=1))
    record = asyncio.run(run_scenario(scenario, settings))
    result = replace(record.result, prices=PRICES, issued_at="2026-06-30T23:30:00+00:00")
    Record(result, record.latencies).save(folder)
    return folder


def day_folder(root, day, **changes):
    (root / str(day)).mkdir()
    (root / str(day) / "final.json").write_bytes(encode(final_for(day, **changes)))
    return root / str(day)


def export(*arguments):
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def periods(shape, text):
    """Each price with its start, read as the format's consumer would."""
    instant = dt.datetime.fromisoformat
    if shape == "csv":
        rows = csv.DictReader(io.StringIO(text))
        return [(instant(row["start"]), float(row["price_per_kwh"])) for row in rows]
    document = json.loads(text)
    if shape == "evcc":
        return [(instant(rate["start"]), rate["value"]) for rate in document]
    if shape == "emhass":
        return [(instant(time), price) for time, price in document["load_cost_forecast"].items()]
    start = instant(document["intervalPeriod"]["start"])
    step = dt.timedelta(minutes={"PT1H": 60, "PT15M": 15}[document["intervalPeriod"]["duration"]])
    return [(start + i["id"] * step, i["payloads"][0]["values"][0]) for i in document["intervals"]]


@pytest.mark.parametrize("shape", ["openadr", "evcc", "emhass", "csv"])
@pytest.mark.parametrize(
    ("day", "minutes", "start", "slots"),
    [(AUTUMN, 60, "2026-10-24T23:00Z", 25), (dt.date(2026, 3, 29), 15, "2026-03-29T00:00Z", 92)],
)
def test_every_price_has_its_instant_when_the_clocks_change(
    tmp_path, shape, day, minutes, start, slots
):
    done = export(day_folder(tmp_path, day, minutes=minutes), "--format", shape)
    first, step = dt.datetime.fromisoformat(start), dt.timedelta(minutes=minutes)
    assert periods(shape, done.stdout) == [(first + n * step, (10 + n) / 100) for n in range(slots)]
    assert "warning" not in done.stderr


@pytest.mark.parametrize("shape", ["openadr", "evcc", "emhass", "csv"])
@pytest.mark.parametrize(
    ("terms", "lost"),
    [
        ({"price_slope": 0.002}, "price slope of 0.002"),
        ({"prices": [0.2] * 25}, "ties"),
        ({"prices": [0.2] * 25, "ties": "earliest"}, None),
    ],
)
def test_a_term_that_plain_prices_lose_is_warned_of(tmp_path, shape, terms, lost):
    said = export(day_folder(tmp_path, AUTUMN, **terms), "--format", shape).stderr
    assert (lost in said and "cheapest" in said) if lost else "warning" not in said


def test_every_format_carries_what_an_exported_kwh_earns(tmp_path):
    folder = day_folder(tmp_path, AUTUMN, export_price=[0.115] * 25)
    paid = [0.1, 0.11] + [0.115] * 23  # never above the price
    rows = csv.DictReader(io.StringIO(export(folder).stdout))
    assert [float(row["export_price_per_kwh"]) for row in rows] == paid
    event, rates, emhass = (
        json.loads(export(folder, "--format", shape).stdout)
        for shape in ("openadr", "evcc-feedin", "emhass")
    )
    assert [slot["payloads"][1] for slot in event["intervals"]] == [
        {"type": "EXPORT_PRICE", "values": [price]} for price in paid
    ]
    assert [rate["value"] for rate in rates] == paid
    assert list(emhass["prod_price_forecast"].values()) == paid


def test_emhass_is_given_the_days_around_too_or_a_note(tmp_path):
    day_folder(tmp_path, AUTUMN)
    assert "that day's first price" in export(tmp_path, "--format", "emhass").stderr
    day_folder(tmp_path, AUTUMN - dt.timedelta(1), prices=[0.5] * 24)
    done = export(tmp_path, "--format", "emhass")
    assert [price for _, price in periods("emhass", done.stdout)][22:26] == [0.5, 0.5, 0.1, 0.11]
    assert "first price" not in done.stderr
    earlier = tmp_path / str(AUTUMN - dt.timedelta(1)) / "final.json"
    assert export(earlier, "--format", "emhass").stdout == done.stdout


@pytest.mark.parametrize(("minutes", "second"), [(5, 0.14), (20, 0.32 / 3)])
def test_evcc_gets_quarter_hours_in_place_of_slots_that_it_cannot_take(tmp_path, minutes, second):
    done = export(day_folder(tmp_path, AUTUMN, minutes=minutes), "--format", "evcc")
    starts, prices = zip(*periods("evcc", done.stdout), strict=True)
    assert starts == tuple(starts[0] + dt.timedelta(minutes=15 * n) for n in range(100))
    assert prices[1] == pytest.approx(second)
    assert "quarter-hour means" in done.stderr


def test_an_openadr_event_describes_its_prices(abstract):
    event = json.loads(export(abstract, "--format", "openadr", "--program-id", "north-1").stdout)
    assert event["programID"] == "north-1"
    assert event["payloadDescriptors"] == [
        {
            "objectType": "EVENT_PAYLOAD_DESCRIPTOR",
            "payloadType": "PRICE",
            "units": "KWH",
            "currency": "GBP",
        }
    ]
    assert event["intervals"][1] == {"id": 1, "payloads": [{"type": "PRICE", "values": [0.11]}]}


def test_an_abstract_day_is_the_day_after_the_run_in_utc_whatever_the_hosts_zone(abstract):
    done = peakshave("export", abstract, "--format", "evcc", env=os.environ | {"TZ": "Asia/Tokyo"})
    rates = json.loads(done.stdout)
    assert rates[0] == {
        "start": "2026-07-01T00:00:00Z",
        "end": "2026-07-01T01:00:00Z",
        "value": 0.1,
    }
    assert [rate["value"] for rate in rates] == PRICES
    assert "00:00 on 2026-07-01 in UTC" in done.stderr


def test_an_abstract_day_follows_the_local_clock_of_the_day_given(abstract):
    done = export(abstract, "--date", AUTUMN, "--timezone", "Europe/London")
    assert [price for _, price in periods("csv", done.stdout)] == [0.1, 0.11, *PRICES[1:]]
    assert "the clocks change" in done.stderr


def test_a_daily_folder_gives_its_newest_day_or_the_one_asked_for(tmp_path):
    day_folder(tmp_path, AUTUMN)
    day_folder(tmp_path, AUTUMN + dt.timedelta(1), fallback="too few meters answered")
    newest = export(tmp_path)
    assert newest.stdout.splitlines()[1].startswith("2026-10-26T00:00:00+00:00,")
    assert "a fallback, because too few meters answered" in newest.stderr
    assert len(export(tmp_path, "--date", AUTUMN).stdout.splitlines()) == 26


def test_a_currency_stays_text_in_a_spreadsheet(tmp_path):
    folder = day_folder(tmp_path, AUTUMN, currency="=1+1,x", prices=[-0.00001] * 25)
    assert export(folder).stdout.splitlines()[1].endswith(',-0.00001,"\'=1+1,x"')
    assert "no ISO 4217 code" in export(folder, "--format", "openadr").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing"], "holds no result.json"),
        (["2026-10-25", "--timezone", "UTC"], "are for 2026-10-25 in Europe/London"),
        ([".", "--date", "2026-01-01"], "has no day 2026-01-01"),
        ([".", "--program-id", "a b"], "1 to 128 letters"),
        ([".", "--timezone", "london"], 'did you mean "Europe/London"'),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, arguments, message):
    day_folder(tmp_path, AUTUMN)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        export(*arguments)
