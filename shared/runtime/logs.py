"""structlog, set up to write to standard error: readable by default, JSON on request."""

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
    as_json = settings.format == "json"
    renderer: structlog.typing.Processor = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), pad_event_to=0)
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso" if as_json else "%H:%M:%S", utc=as_json),
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(
            logging.getLevelNamesMapping()[settings.level.upper()]
        ),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


def ensure_logging() -> None:
    """Keep a library caller's standard output clean, unless they have set structlog up."""
    if not structlog.is_configured():
        configure_logging(_current)
