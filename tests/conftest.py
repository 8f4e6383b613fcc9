import os

import pytest

from broker.local import LocalBroker
from broker.mosquitto import find_mosquitto
from shared.runtime.logs import LogSettings, configure_logging

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
configure_logging(LogSettings("warning"))


@pytest.fixture
def needs_mosquitto():
    if find_mosquitto() is None:
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
async def mosquitto(needs_mosquitto):
    """A real Mosquitto on a free loopback port; `mosquitto.address.url` is its URL."""
    async with LocalBroker(engine="mosquitto") as broker:
        yield broker


def pytest_sessionfinish(session):
    """In CI everything is installed, so a skipped test is a hole in the checks."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("PEAKSHAVE_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nA test was skipped, and PEAKSHAVE_NO_SKIPS is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
