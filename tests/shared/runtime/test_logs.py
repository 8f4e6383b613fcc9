import json

import structlog

from shared.runtime.logs import LogSettings, configure_logging, log_settings


def test_a_json_log_carries_the_traceback_in_one_line(capsys):
    before = log_settings()
    configure_logging(LogSettings("info", "json"))
    try:
        int("x")
    except ValueError:
        structlog.get_logger().exception("it failed")
    finally:
        configure_logging(before)
    assert 'int("x")' in json.loads(capsys.readouterr().err)["exception"]
