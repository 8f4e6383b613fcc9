"""Puts every tariff of a comparison to the same homes."""

from collections.abc import Callable, Iterator, Mapping

import msgspec
import numpy as np

from experiments.report import cautions
from experiments.report.crowd import SAMPLE_HOMES, Crowd, homes_at, sample
from experiments.report.numbers import money, number, price
from experiments.report.stress import stress
from experiments.scenarios.loading import Scenario
from experiments.studies.compare.comparison import ComparedTariff, Comparison
from experiments.studies.compare.direct_control import DirectControl, direct_control
from experiments.studies.compare.own_tariffs import OwnTariff, read_tariffs
from experiments.studies.compare.rivals import Spot, TwoRate, tune
from meter_agent.solver.fleet import worth_compiling
from meter_agent.solver.schedule import outcomes
from retailer_agent.accounts import Accounts
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation
from retailer_agent.search.custom import SearchFactory
from retailer_agent.search.options import SearchOptions
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import clock_label
from shared.protocol.ties import Ties
from shared.schema import quoted

_CANDIDATES = 2_000  # about as many as a comparison asks


def compare(
    scenario: Scenario,
    tariffs: Mapping[str, OwnTariff] | None = None,
    *,
    options: SearchOptions | None = None,
    search: SearchFactory | None = None,
    most_homes: int = SAMPLE_HOMES,
    on_step: Callable[[str], None] = lambda step: None,
) -> Comparison:
    """Compare `tariffs` with the built-in ones. Beyond `most_homes`, a sample is scaled up."""
    market, households = scenario.market, scenario.households
    assumed = list(scenario.assumptions)
    own_prices = read_tariffs({} if tariffs is None else tariffs, market, assumed)
    if not isinstance(most_homes, (int, np.integer)) or most_homes < 1:
        raise InputError(f"most_homes is {quoted(most_homes)}; give a whole number from 1")
    if not households:
        raise InputError(f"{scenario.name}: has no households to compare tariffs on")
    on_step("Negotiating")
    homes = homes_at(households, sample(np.arange(len(households)), most_homes))
    compiled = worth_compiling(homes, _CANDIDATES, slope=bool(market.price_slope))
    crowd = Crowd(homes, scale=len(households) / len(homes), compiled=compiled)
    outcome = Negotiation(market, options, search=search).run(crowd.totals)
    baseline, flat_price = outcome.baseline, outcome.baseline.prices[0]

    whose = "Today’s" if market.revenue_neutral_to is not None else "The most profitable"
    answered: dict[str, tuple[Accounts, Ties, str]] = {
        "baseline": (baseline, "earliest", f"{whose} flat price, {price(flat_price)}")
    }
    for name, prices in own_prices.items():
        batch = market.batch(prices)
        accounts = market.settle(batch, crowd.totals(batch)).accounts(0)
        answered[name] = accounts, market.ties, f"Yours: {_span(accounts)}"
    on_step("Tuning the two-rate and spot tariffs")
    two_rate = tune(TwoRate(market), market, baseline, crowd.totals)
    spot = tune(Spot(market), market, baseline, crowd.totals)
    answered["two-rate"] = two_rate, market.ties, _two_rates(two_rate, market)
    answered["spot"] = spot, market.ties, _margin(spot, market)
    answered["negotiated"] = outcome.final, outcome.ties, _span(outcome.final).capitalize()

    on_step("Trying the stress cases")
    priced = {name: _compared(crowd, market, baseline, *each) for name, each in answered.items()}
    on_step("Solving direct control")
    compared: dict[str, ComparedTariff | DirectControl] = {
        **priced,
        "direct-control": direct_control(crowd, market, flat_price),
    }
    return Comparison(
        scenario=scenario.name,
        market=market,
        homes=len(households),
        solved_homes=len(homes),
        tariffs=compared,
        warnings=[
            *scenario.warnings,
            *_broken_terms(market, priced),
            *_stretched(crowd, market, priced),
        ],
        assumptions=[*assumed, cautions.COMPLIANCE],
    )


def _compared(
    crowd: Crowd, market: Market, baseline: Accounts, tariff: Accounts, ties: Ties, description: str
) -> ComparedTariff:
    is_baseline = tariff.prices == baseline.prices and not tariff.price_slope
    saving = 0.0 if is_baseline else Neutrality(market, baseline).saving(np.array(tariff.prices))
    return ComparedTariff(
        **msgspec.structs.asdict(tariff),
        ties=ties,
        description=description,
        saving=round(float(saving), 8) + 0.0,
        revenue_neutral=bool(saving >= 0),
        stress=stress(crowd, market, tariff, ties, baseline.prices[0]),
    )


def _span(tariff: Accounts) -> str:
    low, high = price(min(tariff.prices)), price(max(tariff.prices))
    return f"a flat {low}" if low == high else f"from {low} to {high}"


def _two_rates(tariff: Accounts, market: Market) -> str:
    prices, horizon = np.array(tariff.prices), market.horizon
    cheap = prices == prices.min()
    if cheap.all():
        return f"No gap pays, so it is {_span(tariff)}"
    start, end = np.argmax(cheap & ~np.roll(cheap, 1)), np.argmax(~cheap & np.roll(cheap, 1))
    low, high = price(min(tariff.prices)), price(max(tariff.prices))
    day_end = clock_label(int(horizon.clock_minutes()[-1]) + horizon.slot_minutes)
    labels = horizon.labels()
    return f"{low} from {labels[start]} to {labels[end] if end else day_end}, otherwise {high}"


def _margin(tariff: Accounts, market: Market) -> str:
    if not np.ptp(market.wholesale):
        return f"Wholesale prices do not vary, so it is {_span(tariff)}"
    prices = np.array(tariff.prices)
    free = (prices > market.price_min) & (prices < market.prices_at(np.array(market.top_tick)))
    if not free.any():
        return f"Held at the price bounds: {_span(tariff)}"
    margin = float((prices - market.wholesale)[free].mean())
    held = "" if free.all() else ", held within the price bounds"
    return f"Wholesale {'plus' if margin >= 0 else 'less'} {number(abs(margin))}{held}"


def _broken_terms(market: Market, tariffs: dict[str, ComparedTariff]) -> Iterator[str]:
    """Where a tariff does not keep to the terms of the others, so that its profit misleads."""
    neutrality = Neutrality(market, tariffs["baseline"])
    for name, tariff in tariffs.items():
        if name == "baseline":
            continue
        if min(tariff.prices) < market.price_min or max(tariff.prices) > market.price_max:
            bounds = f"{price(market.price_min)} to {price(market.price_max)}"
            yield f"“{name}” has prices outside the scenario’s bounds, {bounds} per kWh."
        owed = float(neutrality.saving_owed(tariff.profit))
        if market.revenue_neutral_to is not None and not tariff.revenue_neutral:
            yield (
                f"“{name}” is not revenue neutral: it charges {money(-tariff.saving)}"
                f" {market.currency} more for the baseline’s use, which adds to its profit."
            )
        elif market.household_share and tariff.saving < owed - 1e-8:
            yield (
                f"“{name}” misses the households’ share: it saves them {money(tariff.saving)}"
                f" {market.currency}, where {money(owed)} is due."
            )
        if tariff.overload_kw:
            yield f"“{name}” does not meet the limit: it is {number(tariff.overload_kw)} kW over."


def _stretched(crowd: Crowd, market: Market, tariffs: dict[str, ComparedTariff]) -> Iterator[str]:
    baseline = tariffs["baseline"]
    old_kwh = _elastic_kwh(crowd, market, baseline)
    for name, tariff in tariffs.items():
        new_kwh = _elastic_kwh(crowd, market, tariff)
        for text in cautions.stretched_elasticity(market, tariff, baseline, old_kwh, new_kwh):
            yield f"“{name}”: {text}"


def _elastic_kwh(crowd: Crowd, market: Market, tariff: ComparedTariff) -> FloatArray:
    assert crowd.fleet is not None
    day = outcomes(
        crowd.fleet,
        tariff.prices,
        tariff.ties,
        export_price=market.export_price,
        price_slope=tariff.price_slope,
    )
    return np.asarray(crowd.scale * day.elastic_kwh.sum(axis=0))
