"""`peakshave schedule`: each home's best day at given prices, with no network."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import click

from shared.errors import InputError

if TYPE_CHECKING:
    from meter_agent.model.household import Household
    from meter_agent.solver.schedule import ApplianceSchedule, Schedule, Solver
    from meter_agent.solver.subgradient import StepRule
    from shared.arrays import FloatArray
    from shared.protocol.ties import Ties

_LEVEL_HEADS = {"stored_kwh": "(stored)", "temperature_c": "(°C)"}


@click.command()
@click.argument("scenario")
@click.option(
    "--prices",
    required=True,
    metavar="P1,P2,…",
    help="The price per kWh of each slot, or one flat price.",
)
@click.option("--id", "ids", multiple=True, metavar="ID", help="Only this household; repeatable.")
@click.option(
    "--ties",
    type=click.Choice(["spread", "earliest"]),
    help="The rule among slots of equal price.  [default: the scenario's]",
)
@click.option(
    "--solver",
    type=click.Choice(["exact", "subgradient"]),
    default="exact",
    show_default=True,
    help="subgradient is the paper's Algorithm 1.",
)
@click.option(
    "--step",
    type=click.Choice(["diminishing", "constant"]),
    help="Algorithm 1's step rule.  [default: diminishing]",
)
@click.option(
    "--iterations",
    type=click.IntRange(1, 10_000_000),
    metavar="N",
    help="Algorithm 1's most iterations.  [default: 4000]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
def command(
    scenario: str,
    prices: str,
    ids: tuple[str, ...],
    ties: Ties | None,
    solver: Solver,
    step: StepRule | None,
    iterations: int | None,
    as_json: bool,
) -> None:
    """Show what each household would do at given prices.

    SCENARIO is a .toml or .json file, or a built-in name. Its export price and slope apply.
    """
    from experiments.scenarios.loading import load_scenario
    from meter_agent.model.household_file import chosen
    from meter_agent.solver.schedule import schedules
    from meter_agent.solver.subgradient import Steps

    if solver == "exact" and (step or iterations):
        raise InputError("--step and --iterations set up Algorithm 1; add --solver subgradient")
    loaded = load_scenario(scenario, need_retailer=False)
    tariff = _parse_prices(prices, loaded.horizon.slots)
    homes = list(chosen(loaded.households, ids, scenario))
    if ids:
        homes.sort(key=lambda home: ids.index(home.id))
    steps = Steps(step or Steps.rule, iterations=iterations or Steps.iterations)
    market = loaded.market
    days = schedules(
        homes,
        tariff,
        ties or market.ties,
        export_price=market.export_price,
        price_slope=market.price_slope,
        solver=solver,
        steps=steps,
    )

    solved = list(zip(homes, days, strict=True))
    if solver == "subgradient":
        _warn_if_over_limit(solved)
    if as_json:
        click.echo(json.dumps({"households": {home.id: _as_json(day) for home, day in solved}}))
    else:
        click.echo("\n\n".join(_as_table(home, day, tariff) for home, day in solved))


def _parse_prices(text: str, slots: int) -> list[float]:
    from shared.schema import per_slot, typed_prices

    prices = typed_prices(text.strip().strip("[],").split(","), "--prices")
    return list(per_slot(prices, slots, "--prices").tolist())


def _warn_if_over_limit(solved: list[tuple[Household, Schedule]]) -> None:
    over_kw, uid = max(
        (day.load_kwh.max() / home.horizon.slot_hours - (home.limit_kw or float("inf")), home.id)
        for home, day in solved
    )
    if over_kw > 0.01:
        click.echo(
            f'warning: Algorithm 1 left household "{uid}" {over_kw:.3g} kW over its limit;'
            " raise --iterations or use the exact solver",
            err=True,
        )


def _as_json(day: Schedule) -> dict[str, Any]:
    table: dict[str, Any] = {
        "payoff": day.payoff,
        "utility": day.utility,
        "wear": day.wear,
        "bill": day.bill,
        "load_kwh": _listed(day.load_kwh),
        "background_kwh": day.background_kwh.tolist(),
        "solar_kwh": _listed(day.solar_kwh),
        "appliances": {
            each.name: {"kind": each.kind, "kwh": _listed(each.kwh)}
            | {key: _listed(level) for key, level in _levels(each).items()}
            for each in day.appliances
        },
    }
    return table if day.iterates is None else table | {"iterations": day.iterates.count}


def _levels(appliance: ApplianceSchedule) -> dict[str, FloatArray]:
    levels = {"stored_kwh": appliance.stored_kwh, "temperature_c": appliance.temperature_c}
    return {key: level for key, level in levels.items() if level is not None}


def _listed(values: FloatArray, digits: int = 9) -> list[float]:
    return list((values.round(digits) + 0.0).tolist())  # adding zero removes the sign of −0.0


def _as_table(home: Household, day: Schedule, prices: list[float]) -> str:
    columns = [["slot", *home.horizon.labels(), "kWh"], ["price", *map("{:g}".format, prices), ""]]
    columns.append(_energy_column("background", day.background_kwh))
    if home.solar_kwh is not None:
        columns.append(_energy_column("solar", -day.solar_kwh))
    for each in day.appliances:
        columns.append(_energy_column(each.name, each.kwh))
        for key, level in _levels(each).items():
            columns.append([_LEVEL_HEADS[key], *(f"{v:.2f}" for v in _listed(level, 2)), ""])
    columns.append(_energy_column("load", day.load_kwh))
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    wear = f" wear {day.wear:.4f}," if home.battery else ""
    head = (
        f"{home.id}: bill {day.bill:.4f}, utility {day.utility:.4f},{wear} payoff {day.payoff:.4f}"
    )
    return "\n".join([head, *("  ".join(row) for row in zip(*padded, strict=True))])


def _energy_column(name: str, kwh: FloatArray) -> list[str]:
    return [name, *(f"{round(value, 3) + 0.0:.3f}" for value in (*kwh, kwh.sum()))]
