"""Green Button and ENTSO-E's documents, and XML that is meant to harm."""

import pytest
from pytest import approx

from experiments.readers.formats import grid
from shared.errors import InputError
from tests.experiments.readers.samples import fed_in, on, only, read, slots

DAY = "2024-10-27"
SLOTS = on(DAY, slots(DAY))
KWH = [slot.kwh for slot in SLOTS]


def entry(content, **links):
    tags = "".join(f'<link rel="{rel}" href="/{href}"/>' for rel, href in links.items())
    return f"<entry>{tags}<content>{content}</content></entry>"


def relinked(text, **links):
    return entry(text.partition("<content>")[2].partition("</content>")[0], **links)


def channel(point, number, values, length_s=3600, **codes):
    """The entries of a MeterReading, its type, and its block."""
    address, first_s = f"UsagePoint/{point}/MeterReading/{number}", int(SLOTS[0].utc.timestamp())
    readings = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{length_s}</e:duration><e:start>"
        f"{first_s + index * length_s}</e:start></e:timePeriod><e:value>{round(value)}</e:value>"
        "</e:IntervalReading>"
        for index, value in enumerate(values)
    )
    stated = "".join(f"<e:{key}>{code}</e:{key}>" for key, code in ({"uom": 72} | codes).items())
    return [
        entry("<e:MeterReading/>", self=address, related=f"ReadingType/{point}{number}"),
        entry(f"<e:ReadingType>{stated}</e:ReadingType>", self=f"ReadingType/{point}{number}"),
        entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", up=f"{address}/IntervalBlock"),
    ]


def feed(*channels, points="a"):
    """Entries come sorted by kind, so only their links tie them together."""
    entries = [entry("<e:UsagePoint/>", self=f"UsagePoint/{point}") for point in points]
    entries += [one for kind in zip(*channels, strict=True) for one in kind]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0"?>\n<feed {spaces}>{"".join(entries)}</feed>'


def test_green_button_gives_each_flow_once_and_leaves_out_gas(saved):
    text = feed(
        channel("a", 1, [9000], length_s=86_400),
        channel("a", 2, [1e6 * kwh for kwh in KWH], powerOfTenMultiplier=-3, flowDirection=1),
        channel("a", 3, [1000 * slot.sun_kwh for slot in SLOTS], flowDirection=19),
        channel("a", 4, [4000] * 25, uom=38),
        channel("a", 5, range(5000, 5025), accumulationBehaviour=1),
        channel("b", 1, [7] * 25, commodity=7),
        points="ab",
    )
    day = read(saved(text), DAY)
    assert only(day) == approx(KWH)
    assert fed_in(day, "export") == approx([slot.sun_kwh for slot in SLOTS], abs=6e-4)


def test_each_usage_point_is_a_home(saved):
    text = feed(channel("a", 1, [100] * 25), channel("b", 1, [200] * 25), points="ab")
    totals = {name: kwh.sum() for name, kwh in read(saved(text), DAY).series.items()}
    assert totals == approx({"a": 2.5, "b": 5})


def test_green_button_of_gas_is_refused(saved):
    with pytest.raises(InputError, match='"therms", which is not electricity'):
        read(saved(feed(channel("a", 1, [7] * 25, uom=169))), DAY)


def time_series(prices, curve="A03", resolution="PT60M", end="2024-10-27T23:00Z", extra=""):
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in prices.items()
    )
    return (
        f"<TimeSeries>{extra}<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>"
        f"MWH</price_Measure_Unit.name><curveType>{curve}</curveType><Period><timeInterval><start>"
        f"2024-10-26T22:00Z</start><end>{end}</end></timeInterval><resolution>{resolution}"
        f"</resolution>{points}</Period></TimeSeries>"
    )


def document(*series, root="Publication"):
    return f'<{root}_MarketDocument xmlns="urn:x">{"".join(series)}</{root}_MarketDocument>'


def test_a_price_left_out_holds_on_only_in_a_curve_of_blocks(saved):
    prices = {1: 50, 2: -1.234, 24: 70}
    day = read(saved(document(time_series(prices), time_series(prices))), DAY)
    assert (day.unit, only(day)) == ("EUR/kWh", approx([0.05] + [-0.001234] * 22 + [0.07] * 2))
    with pytest.raises(InputError, match="no price for 22 of 25 slots"):
        read(saved(document(time_series(prices, curve="A01"))), DAY)


def test_two_auctions_are_never_mixed(saved):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    second = time_series({1: 20}, resolution="PT15M", extra=f"<{tag}>2</{tag}>")
    path = saved(document(second, time_series({1: 10})))
    with pytest.raises(InputError, match='"sequence 2", "sequence 1"; give --column'):
        read(path, DAY)
    assert only(read(path, DAY, column="sequence 1")) == [0.01] * 25
    assert only(read(path, DAY, column="sequence 2")) == [0.02] * 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><feed>&b;</feed>', "entities are never expanded"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "data.csv">]><feed>&b;</feed>', "never expanded"),
        ("<a>" * 40 + "</a>" * 40, "32 levels"),
        ("<feed><entry></feed>", "not valid XML.*line 1"),
        (document(time_series({1: 5}, end="9000-01-01T00:00Z")), "limit of 1,000,000 prices"),
        (document(time_series({1: 5}, resolution="PT0M")), "lacks a valid"),
        (document(time_series({"x": 5})), "lacks a valid"),
        (document("<Reason><text>No data</text></Reason>", root="Acknowledgement"), '"No data"'),
    ],
    ids=range(8),
)
def test_bad_xml_is_refused_with_the_cause(text, message, saved):
    with pytest.raises(InputError, match=message):
        read(saved(text), DAY)


def test_xml_has_the_size_limit_of_json(saved, monkeypatch):
    monkeypatch.setattr(grid, "MAX_WHOLE_BYTES", 100)
    with pytest.raises(InputError, match="is XML over the limit"):
        read(saved(document(time_series({1: 5}))), DAY)


@pytest.mark.parametrize(
    ("typed", "block"),
    [
        ("Type/{}", {"related": "Type/{}"}),
        ("Point/1/MeterReading/{}/ReadingType", {"up": "Point/1/MeterReading/{}/IntervalBlock"}),
    ],
)
def test_a_block_finds_its_type_without_a_meter_reading(typed, block, saved):
    entries = []
    for number, wh, flow in [(1, 400, 1), (2, 100, 19)]:
        _, reading_type, readings = channel("a", number, [wh] * 25, flowDirection=flow)
        links = {rel: href.format(number) for rel, href in block.items()}
        entries.append(
            [relinked(reading_type, self=typed.format(number)), relinked(readings, **links)]
        )
    day = read(saved(feed(*entries)), DAY)
    assert (only(day), fed_in(day, "export")) == ([0.4] * 25, [0.1] * 25)


def test_a_usage_point_of_gas_is_refused_in_any_unit(saved):
    service = "<e:ServiceCategory><e:kind>1</e:kind></e:ServiceCategory>"
    text = feed(channel("a", 1, [700] * 25))
    with pytest.raises(InputError, match='"gas", which is not electricity'):
        read(saved(text.replace("<e:UsagePoint/>", f"<e:UsagePoint>{service}</e:UsagePoint>")), DAY)
