"""Export and generation stand beside what was drawn, and what is not electricity is refused."""

import itertools

import pytest
from pytest import approx

from shared.errors import InputError
from tests.experiments.readers.samples import fed_in, on, only, read, slots, table

DAY = "2024-05-15"
SLOTS = slots(DAY)
KWH = [slot.kwh for slot in on(DAY, SLOTS)]
SUN = [slot.sun_kwh for slot in on(DAY, SLOTS)]


def rows(header, row):
    return table(header, lambda s: f"{s.start:%F %R},{row(s)}", SLOTS)


def totals(value, first):
    sums = itertools.accumulate(map(value, SLOTS), initial=first)
    return {slot: f"{total:.4f}" for slot, total in zip(SLOTS, sums, strict=False)}


DRAWN_TOTALS, SUN_TOTALS = totals(lambda s: s.kwh, 5000), totals(lambda s: s.sun_kwh, 3)
DRAWN, SUNNY = rows("time,kWh", lambda s: s.kwh), rows("time,kWh", lambda s: s.sun_kwh)
EXPORTS = {
    "a column": rows("time,Import kWh,Export kWh", lambda s: f"{s.kwh},{s.sun_kwh}"),
    "beside all use": rows(
        "time,Grid supply / mean [kW],Use / mean [kW],Feed-in / mean [kW]",
        lambda s: f"{s.kwh},2,{s.sun_kwh}",
    ),
    "another unit": rows("time,+A [kWh],-A [W]", lambda s: f"{s.kwh},{1000 * s.sun_kwh:.1f}"),
    "a minus sign": rows("time,Bought kWh,Sold kWh", lambda s: f"{s.kwh},{-s.sun_kwh}"),
    "blank nights": rows("time,Usage kWh,Returned kWh", lambda s: f"{s.kwh},{s.sun_kwh or ''}"),
    "a small register": rows(
        "time,Import kWh,Export kWh", lambda s: f"{DRAWN_TOTALS[s]},{SUN_TOTALS[s]}"
    ),
    "labels": rows(
        "time,flow,kWh", lambda s: f"Afname,{s.kwh}\n{s.start:%F %R},Injectie,{s.sun_kwh}"
    ),
    "sensors": rows(
        "time,entity_id,kWh",
        lambda s: f"sensor.grid_in,{s.kwh}\n{s.start:%F %R},sensor.grid_return,{s.sun_kwh}",
    ),
    "titled tables": f"Export\n{SUNNY}\nImport\n{DRAWN}",
    "a second header": DRAWN + SUNNY.replace("kWh", "Export kWh"),
    "tables titled in two cells": f"Channel,Export\n{SUNNY}\nChannel,Import\n{DRAWN}",
    "tables titled by a verb": f"Energy imported\n{DRAWN}\nEnergy exported\n{SUNNY}",
    "other languages": rows("time,Köpt kWh,Såld kWh", lambda s: f"{s.kwh},{s.sun_kwh}"),
    "tariffs in turn": rows(
        "time,Import low kWh,Import high kWh,Export low kWh,Export high kWh",
        lambda s: f"{s.kwh},,{s.sun_kwh}," if s.number < 12 else f",{s.kwh},,{s.sun_kwh}",
    ),
    "a negative table": rows("time,kWh", lambda s: -s.sun_kwh) + DRAWN,
}


@pytest.mark.parametrize("layout", EXPORTS)
def test_export_stands_beside_what_was_drawn(layout, saved):
    day = read(saved(EXPORTS[layout]), DAY)
    assert (only(day), fed_in(day, "export")) == (approx(KWH), approx(SUN))
    assert {fed.owner.home for fed in day.fed_in} == {o.home for o in day.owners.values()}


def test_a_negative_net_reading_is_export_and_generation_is_apart(saved):
    text = rows("time,Net kWh,PV kWh", lambda s: f"{0.3 - s.sun_kwh:.4f},{s.sun_kwh}")
    day = read(saved(text), DAY)
    assert only(day) == approx([max(0.3 - kwh, 0) for kwh in SUN])
    assert fed_in(day, "export") == approx([max(kwh - 0.3, 0) for kwh in SUN])
    assert fed_in(day, "generation") == SUN


def test_each_home_has_its_own_export(saved):
    header = "time,House 1 import kWh,House 2 import kWh,House 2 export kWh"
    path = saved(rows(header, lambda s: f"{s.kwh},0.1,{s.sun_kwh}"))
    assert [fed.owner.home for fed in read(path, DAY).fed_in] == ["House 2 import kWh"]
    assert not read(path, DAY, column="House 1 import kWh").fed_in


@pytest.mark.parametrize("fault", ["#REF!", '"1,234"'])
def test_a_fault_in_the_export_does_not_harm_the_readings(fault, saved):
    day = read(
        saved(rows("time,kWh,Export Wh", lambda s: f"{s.kwh},{fault if s.number == 9 else 150}")),
        DAY,
    )
    assert (only(day), day.gaps, day.fed_in) == (KWH, {}, [])
    assert "is left out" in " ".join(day.assumed)


@pytest.mark.parametrize(
    "text",
    [
        rows("time,Usage,Unit", lambda s: f"{s.kwh},m³"),
        rows("time,Usage,UOM", lambda s: f"{s.kwh},CCF"),
        rows("time,Usage (therms)", lambda s: s.kwh),
        rows("time,Usage", lambda s: f"{s.kwh} GJ"),
        rows("Unit: m3\n\ntime,Usage", lambda s: s.kwh),
        rows("time,ConsumptionM3", lambda s: s.kwh),
        rows("time,Usage (m³),Usage (kWh)", lambda s: f"{s.kwh},{11.2 * s.kwh:.3f}"),
        rows("time,Use,Unit", lambda s: f"{s.kwh},m³\n{s.start:%F %R},{11.2 * s.kwh:.3f},kWh"),
        rows("Commodity,Gas\n\ntime,kWh", lambda s: s.kwh),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("unit", [None, "kWh"])
def test_what_is_stated_not_to_be_electricity_is_refused(text, unit, saved):
    with pytest.raises(InputError, match="not electricity"):
        read(saved(text), DAY, unit=unit)


@pytest.mark.parametrize("unit", ["L", "°C", "EUR"])
def test_kilowatt_hours_are_not_assumed_beside_a_unit_that_is_not_known(unit, saved):
    with pytest.raises(InputError, match=f'is in "{unit}", which is no known unit of electricity'):
        read(saved(rows("time,Usage,Unit", lambda s: f"{s.kwh},{unit}")), DAY)


@pytest.mark.parametrize(
    "text",
    [
        rows("time,Strom (kWh),Gasverbrauch (kWh)", lambda s: f"{s.kwh},2.5"),
        rows("time,Use,Unit", lambda s: f"0.05,m³\n{s.start:%F %R},{s.kwh},kWh"),
        rows("time,kWh,Supplier", lambda s: f"{s.kwh},Northern Gas"),
        f"{DRAWN}Gas\n{SUNNY}",
        DRAWN + SUNNY.replace("kWh", "Wh"),
        DRAWN.replace("\n2024-05-15 00", "\nTotal export,3.5\nExported on Monday\n2024-05-15 00"),
    ],
    ids=range(6),
)
def test_electricity_is_read_beside_what_is_not(text, saved):
    assert only(read(saved(text), DAY)) == KWH


def test_import_and_export_that_are_blank_in_turn(saved):
    text = rows("time,Import kWh,Export kWh", lambda s: f",{s.kwh}" if s.sun_kwh else f"{s.kwh},")
    day = read(saved(text), DAY)
    assert only(day) == [kwh * (not sun) for kwh, sun in zip(KWH, SUN, strict=True)]
    assert fed_in(day, "export") == [kwh * bool(sun) for kwh, sun in zip(KWH, SUN, strict=True)]


@pytest.mark.parametrize("names", ["Peak (kWh),Off-peak (kWh)", "Punta (kWh),Valle (kWh)"])
def test_tariffs_that_are_blank_in_turn_are_one_series_but_homes_are_not(names, saved):
    def row(slot):
        return f"{slot.kwh}," if 7 <= slot.start.hour < 23 else f",{slot.kwh}"

    def one_after_another(slot):
        return f"{slot.kwh}," if slot.start < SLOTS[30].start else f",{slot.kwh}"

    assert only(read(saved(rows(f"time,{names}", row)), DAY)) == KWH
    for text, blank in [
        (rows(f"time,{names}", row), "gap"),
        (rows("time,House A (kWh),House B (kWh)", row), None),
        (rows("time,Ash (kWh),Elm (kWh)", one_after_another), None),
    ]:
        with pytest.raises(InputError, match="none of its 2 series is whole"):
            read(saved(text), DAY, blank=blank)


@pytest.mark.parametrize("status", ["No consumption", "Geen verbruik", "Ei kulutusta"])
def test_a_blank_is_zero_only_where_its_status_says_no_use(status, saved):
    text = rows("time,kWh,Status", lambda s: f",{status}" if s.number == 3 else f"{s.kwh},Read")
    assert only(read(saved(text), DAY)) == [*KWH[:2], 0, *KWH[3:]]
    for other, blank in [("Pending", None), ("No usage data", None), (status, "gap")]:
        with pytest.raises(InputError, match="no reading for 1 of 24"):
            read(saved(text.replace(status, other)), DAY, blank=blank)


def test_a_total_that_starts_again_each_midnight(saved):
    def so_far(slot):
        return sum(s.kwh for s in on(f"{slot.start:%F}", SLOTS)[: slot.number])

    text = table("time,kWh today", lambda s: f"{s.start:%F %H}:59:58,{so_far(s):.3f}", SLOTS)
    assert only(read(saved(text), DAY, values="cumulative")) == approx(KWH)


@pytest.mark.parametrize("is_outage", [False, True])
def test_a_counter_logged_on_change_stands_still_but_an_outage_is_a_gap(is_outage, saved):
    def used(slot):
        return 0.4 + slot.start.hour % 3 / 10 if is_outage or slot.start.hour > 5 else 0

    counted = totals(used, 4000)
    logged = [s for s in SLOTS if not 0 < s.start.hour <= 6]
    path = saved(
        table("time,kWh", lambda s: f"{s.start:%F %R}:{s.number + 9},{counted[s]}", logged)
    )
    if is_outage:
        with pytest.raises(InputError, match="no reading for 7 of 24"):
            read(path, DAY)
    else:
        assert only(read(path, DAY)) == approx([used(slot) for slot in on(DAY, SLOTS)])
