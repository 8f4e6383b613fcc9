"""`peakshave bench`: the project's targets, each beside its baseline, and latency sweeps."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from peakshave.cli import latency, options
from peakshave.cli.latency import json_option
from peakshave.cli.networking import network_options
from peakshave.cli.options import Decorator
from shared.errors import PeakshaveError

_TARGET_SUITES = ("solver", "search", "wire", "startup")

_cases_option: Decorator = click.option(
    "--cases",
    type=click.Path(path_type=Path, file_okay=False, exists=True),
    metavar="DIR",
    help="Scenario files for the search suite, in place of generated ones.",
)
_seeds_option: Decorator = click.option(
    "--seeds", type=options.COUNT, help="How many seeds each negotiation is tried with."
)
_meters_option: Decorator = click.option(
    "--meters", type=options.COUNT, help="Use this many meters in place of the target's."
)

# Each is the module of that name in experiments.bench, and its options go to `measure`.
_SUITES: dict[str, tuple[str, list[Decorator]]] = {
    "solver": ("The household solver, beside Clarabel.", []),
    "search": (
        "The price search, beside the optimum and Algorithm 2.",
        [_cases_option, _seeds_option],
    ),
    "wire": (
        "1,000 meters negotiating, beside a bare MQTT round.",
        [_meters_option, _seeds_option, network_options],
    ),
    "startup": ("A small run, start-up included.", []),
    "internet": ("The paper's Example 3 at a 50 ms round trip.", [_meters_option]),
    "network": ("The emulated network, beside its settings.", [network_options]),
    "compact": ("A negotiation with and without --compact.", [_meters_option, network_options]),
    "liars": ("What a meter that lies can do to the tariff.", []),
    "reading": ("Reading large meter files.", []),
    "meter": ("What a deployed meter needs.", []),
    "soak": ("Agents that run for many days.", []),
    "scale": (
        "10,000 meters, and a million homes on a panel beside asking everyone.",
        [_meters_option],
    ),
}


@click.group(
    "bench",
    invoke_without_command=True,
    subcommand_metavar="[SUITE]",
    short_help="Measure latency, speed and memory.",
)
@json_option
@_cases_option
@_seeds_option
@network_options
@options.log_options("error")
def command(as_json: bool, **settings: Any) -> None:
    """Measure the speed targets, each beside its baseline from the same run.

    With no SUITE this runs solver, search, wire and startup, which takes a few minutes. Use an idle
    machine. Network options apply to wire. A missed target does not change the exit status.
    """
    context = click.get_current_context()
    if context.invoked_subcommand is None:
        _measure(_TARGET_SUITES, as_json, settings)
    elif ParameterSource.COMMANDLINE in map(context.get_parameter_source, context.params):
        raise click.UsageError(f"put the options after {context.invoked_subcommand}, not before it")


def _measure(names: Sequence[str], as_json: bool, settings: dict[str, Any]) -> None:
    from experiments.bench import suites
    from experiments.bench.machine import machine
    from shared.runtime.stopping import Stopped

    facts, results, failures = machine(), {}, {}
    for name in names:
        click.echo(f"Measuring {name} ...", err=True)
        try:
            results[name] = suites.run_suite(name, **settings)
        except PeakshaveError as error:
            if len(names) == 1 or isinstance(error, Stopped):
                raise
            failures[name] = str(error)
        else:
            if not as_json:
                click.echo(suites.suite_text(name, results[name]))
    click.echo(
        suites.as_json(results, failures, facts) if as_json else suites.closing_text(results, facts)
    )
    if failures:
        raise PeakshaveError("; ".join(f"{name}: {cause}" for name, cause in failures.items()))


def _add_suite(name: str, text: str, decorators: list[Decorator]) -> None:
    def one_suite(as_json: bool, **settings: Any) -> None:
        _measure([name], as_json, settings)

    decorated: options.Command = one_suite
    for decorator in reversed([json_option, *decorators, options.log_options("error")]):
        decorated = decorator(decorated)
    command.command(name, help=text)(decorated)


for _name, (_text, _decorators) in _SUITES.items():
    _add_suite(_name, _text, _decorators)
command.add_command(latency.latency)
command.add_command(latency.compare)
