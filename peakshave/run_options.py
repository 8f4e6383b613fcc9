"""The options of `peakshave.run`: those of the `run` command, with the same limits."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, cast, get_type_hints

from msgspec import Meta

from experiments.simulation.concentrators import Downstream
from experiments.simulation.responders import Responder
from experiments.simulation.settings import SEARCH_KEYS, RunSettings, Transport, chosen_search
from retailer_agent.search.custom import SearchFactory
from shared.mqtt.address import BrokerAddress, Credentials, find_password
from shared.mqtt.emulation import Network, choose_network
from shared.protocol.topics import Topics
from shared.rounds.contracts import read_contracts
from shared.rounds.rules import RoundRules
from shared.runtime.logs import LogFormat
from shared.schema import check_keys, parse_value
from shared.storage.documents import read_document

_PLACE = "peakshave.run"

_Path = str | os.PathLike[str]
_Count = Annotated[int, Meta(ge=1)]
_Positive = Annotated[float, Meta(gt=0, lt=1e9)]


class RunOptions(TypedDict, total=False):
    out: _Path
    figures: bool
    meters: _Count
    overrides: Mapping[str, Any]
    responders: Iterable[Responder]
    search: str | SearchFactory
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    batch: _Count
    max_rounds: _Count
    temperature: _Positive
    epsilon: _Positive
    max_iterations: _Count
    max_seconds: _Positive
    transport: Transport
    concentrators: _Count
    downstream: Downstream
    panel: _Count
    broker: str
    prefix: str
    username: str
    password_file: _Path
    ca_file: _Path
    cert_file: _Path
    key_file: _Path
    connections: _Count
    qos: Annotated[int, Meta(ge=0, le=2)]
    compact: bool
    network: str | dict[str, float]
    delay_ms: float
    jitter_ms: float
    bandwidth_kbps: float
    disconnects_per_hour: float
    network_seed: int
    reply_timeout: _Positive
    broker_timeout: _Positive
    max_meter_kw: _Positive
    contracts: _Path
    watch: bool
    watch_port: Annotated[int, Meta(ge=0, le=65535)]
    config: _Path
    log_level: Literal["debug", "info", "warning", "error"]
    log_format: LogFormat


_TYPES = get_type_hints(RunOptions, include_extras=True)
_PATHS = [key for key, kind in _TYPES.items() if kind == _Path]
# Responders and a search of the user's are objects, which are checked where they are used.
_CHECKED_AS = _TYPES | dict.fromkeys(_PATHS, str) | {"search": Any, "responders": Any}


def checked(options: RunOptions) -> RunOptions:
    """The options in plain values, with those of a `config` file. None counts as not given."""
    given = _checked(dict(options), _PLACE)
    if "config" not in given:
        return cast(RunOptions, given)
    path = Path(given["config"])
    stored = _checked(read_document(path), str(path))
    stored |= {key: str(path.parent / stored[key]) for key in _PATHS if key in stored}
    return cast(RunOptions, stored | given)


def _checked(options: dict[str, Any], place: str) -> dict[str, Any]:
    check_keys(options, _TYPES, place)
    return {
        key: parse_value(value, _CHECKED_AS[key], f"{place}: {key}")
        for key, value in options.items()
        if value is not None
    }


def run_settings(options: RunOptions) -> RunSettings:
    """What the command makes of the same options."""
    search, own_search = chosen_search(_picked(options, *SEARCH_KEYS), _PLACE)
    contracts = read_contracts(Path(options["contracts"])) if "contracts" in options else {}
    usual = RoundRules()
    return RunSettings(
        search=search,
        own_search=own_search,
        broker=_address(options),
        topics=Topics(options.get("prefix", "")),
        network=_network(options),
        rules=RoundRules(
            options.get("reply_timeout", usual.reply_timeout_s),
            options.get("broker_timeout", usual.broker_timeout_s),
            options.get("max_meter_kw", usual.max_meter_kw),
            contracts=contracts,
        ),
        **_picked(options, "transport", "concentrators", "downstream", "panel", "max_seconds"),
        **_picked(options, "connections", "qos", "compact"),
    )


def _picked(options: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: options[key] for key in keys if key in options}


def _address(options: RunOptions) -> BrokerAddress | None:
    if "broker" not in options:
        return None
    files = _picked(options, "password_file", "ca_file", "cert_file", "key_file")
    paths: dict[str, Any] = {key: Path(file) for key, file in files.items()}
    password = find_password(paths.pop("password_file", None))
    credentials = Credentials(options.get("username"), password, **paths)
    return BrokerAddress.parse(options["broker"], credentials)


def _network(options: RunOptions) -> Network | None:
    changes = _picked(options, "delay_ms", "jitter_ms", "bandwidth_kbps", "disconnects_per_hour")
    if "network_seed" in options:
        changes["seed"] = options["network_seed"]
    preset = options.get("network")
    if isinstance(preset, dict):
        return choose_network(None, preset | changes)
    return choose_network(preset, changes) if preset is not None or changes else None
