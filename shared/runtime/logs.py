"""structlog, set up to write to standard error: readable by default, JSON on request."""

import datetime as dt
import logging
import sys
from dataclasses import dataclass
from typing import Literal

import structlog

LogFormat = Literal["text", "json"]
LOG_LEVELS = ("debug", "info", "warning", "error")


@dataclass(frozen=True)
class LogSettings:
    level: str = "warning"
    format: LogFormat = "text"


_current = LogSettings()


def log_settings() -> LogSettings:
    """The settings in force, for a child process to repeat."""
    return _current


def configure_logging(settings: LogSettings) -> None:
    global _current
    _current = settings
    structlog.configure(
        processors=[structlog.processors.add_log_level, *_renderers(settings.format)],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.getLevelNamesMapping()[settings.level.upper()]
        ),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


def _renderers(log_format: LogFormat) -> list[structlog.typing.Processor]:
    if log_format == "json":
        return [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    console = structlog.dev.ConsoleRenderer(
        colors=sys.stderr.isatty(),
        pad_event_to=0,
        # With rich installed the default would print local variables, passwords among them.
        exception_formatter=structlog.dev.plain_traceback,
    )
    return [_stamp_local_time, console]


def _stamp_local_time(
    _logger: object, _level: str, event: structlog.typing.EventDict
) -> structlog.typing.EventDict:
    event["timestamp"] = dt.datetime.now().astimezone().isoformat(timespec="seconds")
    return event


def ensure_logging() -> None:
    """Keep a library caller's standard output clean, unless they have set structlog up."""
    if not structlog.is_configured():
        configure_logging(_current)
