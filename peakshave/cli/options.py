"""Options that several commands share.

Each decorator adds a group of options, and hands the command one object in their place.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from shared.errors import InputError
from shared.mqtt.address import BrokerAddress, Credentials, find_password
from shared.protocol.topics import Topics
from shared.rounds.contracts import read_contracts
from shared.rounds.rules import RoundRules
from shared.runtime.logs import LOG_LEVELS, LogSettings, configure_logging
from shared.schema import check_keys, quoted
from shared.storage.documents import read_document

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)
COUNT = click.IntRange(min=1)


class _Positive(click.FloatRange):
    """click's own range lets "nan" through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not 0 < number < 1e9:
            self.fail(f"{value} is not a number above 0 and below 1e9.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "x>0"


POSITIVE = _Positive()


class _DayType(click.DateTime):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(str(value), param, ctx).date()

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "YYYY-MM-DD"


DAY = _DayType(["%Y-%m-%d"])

# With these, an agent's option --some-name may also be given as PEAKSHAVE_SOME_NAME.
AGENT = {"auto_envvar_prefix": "PEAKSHAVE", "show_default": True}


def option_group(build: Callable[..., dict[str, Any]], *options: Decorator) -> Decorator:
    """Add `options`; the command receives what `build` makes of the values that it names."""
    names = build.__code__.co_varnames[: build.__code__.co_argcount]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**values: Any) -> None:
            built = build(**{name: values.pop(name) for name in names})
            command(**values, **built)

        decorated: Command = with_group
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _load_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    document = read_document(path)
    if "password" in document:
        raise InputError(f"{path}: put the password in a file of its own, as password_file")
    options = {
        max(option.opts, key=len).removeprefix("--").replace("-", "_"): option
        for option in context.command.params
        if isinstance(option, click.Option) and option.expose_value
    }
    check_keys(document, options, str(path))
    context.default_map = {
        str(options[key].name): _config_value(options[key], value, context, path, key)
        for key, value in document.items()
    }


def _config_value(
    option: click.Option, value: Any, context: click.Context, path: Path, key: str
) -> Any:
    values = value if option.multiple and isinstance(value, list) else [value]
    if any(item is None or isinstance(item, (list, dict)) for item in values):
        raise InputError(f"{path}: {key} is {quoted(value)}; give a single value")
    texts = [
        str(path.parent / str(v) if isinstance(option.type, click.Path) else v) for v in values
    ]
    try:
        for text in texts:
            option.type.convert(text, option, context)
    except click.BadParameter as error:
        raise InputError(f"{path}: {key}: {error.message}") from None
    return texts if option.multiple else texts[0]


config_option: Decorator = click.option(
    "--config",
    type=FILE,
    is_eager=True,
    expose_value=False,
    callback=_load_config,
    help="A TOML file of these options, such as ca_file = 'ca.crt'. Flags and PEAKSHAVE_*"
    " variables override it.",
)


def log_options(default_level: str = "info") -> Decorator:
    """Set logging up before the command runs."""

    def build(log_level: str | None, log_format: Any) -> dict[str, Any]:
        level = log_level or ("info" if log_format == "json" else default_level)
        configure_logging(LogSettings(level, log_format))
        return {}

    return option_group(
        build,
        click.option("--log-level", type=click.Choice(LOG_LEVELS), help="How much to log."),
        click.option(
            "--log-format",
            type=click.Choice(["text", "json"]),
            default="text",
            help="json writes one object a line.",
        ),
    )


def _broker_values(
    broker: str | None,
    prefix: str,
    username: str | None,
    password_file: Path | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
) -> dict[str, Any]:
    credentials = Credentials(username, find_password(password_file), ca_file, cert_file, key_file)
    address = None if broker is None else BrokerAddress.parse(broker, credentials)
    return {"address": address, "topics": Topics(prefix)}


def broker_options(*, required: bool = True) -> Decorator:
    """Give the command `address` and `topics`."""
    return option_group(
        _broker_values,
        click.option(
            "--broker",
            metavar="URL",
            required=required,
            help="A running broker: mqtt://HOST:PORT or mqtts://HOST:PORT.",
        ),
        click.option("--prefix", default="", help="Put every topic under this one."),
        click.option("--username", help="The login at the broker."),
        click.option("--password-file", type=FILE, help="Holds the password for --username."),
        click.option("--ca-file", type=FILE, help="The CA that signed the broker's certificate."),
        click.option("--cert-file", type=FILE, help="A client certificate."),
        click.option("--key-file", type=FILE, help="The client certificate's key."),
    )


qos_option: Decorator = click.option(
    "--qos", type=click.IntRange(0, 2), default=1, help="MQTT quality of service in rounds."
)
compact_option: Decorator = click.option(
    "--compact", is_flag=True, help="Pack the messages of each round, for meters that can."
)
connections_option: Decorator = click.option(
    "--connections", type=COUNT, help="Share this many connections.  [default: one per meter]"
)


def rules_options(command: Command) -> Command:
    """Give the command `rules`."""
    usual = RoundRules()

    def option(name: str, default: float, metavar: str, text: str) -> Decorator:
        return click.option(name, type=POSITIVE, default=default, metavar=metavar, help=text)

    def build(
        reply_timeout: float, broker_timeout: float, max_meter_kw: float, contracts: Path | None
    ) -> dict[str, Any]:
        known = read_contracts(contracts) if contracts else {}
        return {"rules": RoundRules(reply_timeout, broker_timeout, max_meter_kw, contracts=known)}

    return option_group(
        build,
        option("--reply-timeout", usual.reply_timeout_s, "SECONDS", "Then a silent meter is lost."),
        option("--broker-timeout", usual.broker_timeout_s, "SECONDS", "The longest broker outage."),
        option("--max-meter-kw", usual.max_meter_kw, "KW", "More from one home is implausible."),
        click.option(
            "--contracts", type=FILE, help="Each member's limit and homes, as provision writes."
        ),
    )(command)
