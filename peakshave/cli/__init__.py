"""The `peakshave` command: finds subcommands and turns errors into exit statuses."""

import importlib
import io
import os
import pkgutil
import sys

import click

from peakshave.cli import commands
from shared.errors import InputError, PeakshaveError


class _LazyGroup(click.Group):
    """Imports only the subcommand that is asked for, so that a meter starts light."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peakshave")
def cli() -> None:
    """Negotiate tomorrow's electricity prices with smart meters over MQTT.

    Start with `peakshave run`.
    """


def main() -> None:
    # Agents are separate processes on few cores; idle BLAS threads only slow their start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Redirected output is in a code page on Windows, which lacks signs that we print.
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    try:
        cli(prog_name="peakshave")
    except PeakshaveError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
