"""`peakshave bench latency` and `peakshave bench compare`."""

import re
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from peakshave.cli import negotiating, networking, options
from shared.errors import PeakshaveError
from shared.mqtt.address import BrokerAddress
from shared.protocol.batch import MAX_CANDIDATES
from shared.schema import quoted

json_option: options.Decorator = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON in place of the tables."
)
_TLS = {"off": (False,), "on": (True,), "both": (False, True)}


class _Numbers(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "N,N,…"

    def __init__(self, least: int, most: int) -> None:
        self._range = click.IntRange(least, most)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        parts = [part.strip() for part in str(value).split(",")]
        if not all(re.fullmatch("0|[1-9][0-9]{0,9}", part) for part in parts):
            self.fail(f"{quoted(value)} is not a list such as 1,10,1000.", param, ctx)
        return [self._range.convert(int(part), param, ctx) for part in parts]


def _sweep_option(name: str, least: int, most: int, text: str) -> options.Decorator:
    return click.option(
        name,
        type=_Numbers(least, most),
        multiple=True,
        callback=lambda _context, _option, lists: sorted({n for part in lists for n in part}),
        help=text,
    )


@click.command("latency", context_settings={"show_default": True})
@_sweep_option("--meters", 1, 100_000, "How many.  [default: 10,100,1000, or all that there are]")
@_sweep_option("--batch", 1, MAX_CANDIDATES, "Candidates a round.  [default: 1,64]")
@_sweep_option("--qos", 0, 2, "MQTT quality of service.  [default: 0,1]")
@click.option("--tls", type=click.Choice(list(_TLS)), default="both", help="For the local broker.")
@click.option("--warmup", type=click.IntRange(min=0), default=2, help="Rounds that are not timed.")
@click.option("--repeats", type=options.COUNT, default=4, help="They give the spread.")
@click.option("--rounds", type=options.COUNT, default=5, help="Timed rounds in each repeat.")
@click.option("--scenario", help="Its homes, slots and price range.  [default: paper-example-3]")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="Seeds the prices.")
@click.option("--deployed", is_flag=True, help="Probe the meters that are online at --broker.")
@negotiating.out_option
@json_option
@options.broker_options(required=False)
@networking.network_options
@options.rules_options
@options.config_option
@options.log_options("warning")
def latency(
    out: Path | None, as_json: bool, address: BrokerAddress | None, tls: str, **settings: Any
) -> None:
    """Sweep round-trip times over meters, QoS, batch size and TLS.

    Each setting stands beside a bare MQTT round, and its counts are checked against the broker's.
    It writes latency.json, latency.csv and latency.html. A dropped message fails the run.
    """
    from experiments.bench.latency.record import PAGE_FILE
    from experiments.bench.latency.sweep import LatencyPlan, LatencySweep
    from experiments.bench.latency.tables import report_text
    from shared.runtime.stopping import run_until_stopped

    given = {name: value for name, value in settings.items() if value != []}
    sweep = LatencySweep(LatencyPlan(broker=address, tls=_TLS[tls], **given))
    folder, typed = (
        negotiating.results_folder(out, "latency"),
        shlex.join(["peakshave", *sys.argv[1:]]),
    )
    report = run_until_stopped(
        lambda stop: sweep.run(
            typed, stop, lambda what: click.echo(f"Measuring {what} ...", err=True)
        )
    )
    click.echo(report.json() if as_json else f"{report_text(report)}\n", nl=False)
    report.save(folder)
    # Only now, so that the plotting library's heap is no part of what was timed.
    from experiments.bench.latency.page import latency_page

    latency_page(report).save(folder / PAGE_FILE)
    click.echo(f"Results: {folder / PAGE_FILE}", err=as_json)
    if report.failure:
        raise PeakshaveError(f"the benchmark failed: {report.failure}")


@click.command("compare")
@click.argument("before", type=click.Path(path_type=Path, exists=True))
@click.argument("after", type=click.Path(path_type=Path, exists=True))
@json_option
def compare(before: Path, after: Path, as_json: bool) -> None:
    """Compare two latency results.

    BEFORE and AFTER are each a latency.json, or the folder that holds one.
    """
    from experiments.bench.latency.compare import compare as compare_reports
    from experiments.bench.latency.record import load_report

    comparison = compare_reports(load_report(before), load_report(after))
    click.echo(comparison.json() if as_json else comparison.text())
