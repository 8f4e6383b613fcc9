import datetime as dt
from types import SimpleNamespace

from meter_agent.service import MeterService, MeterSettings
from shared.mqtt.address import BrokerAddress
from tests.meter_agent.home.nights import TODAY, homes, local


async def test_a_refused_input_is_shown_for_an_hour():
    now = local(TODAY, 12)
    settings = MeterSettings(address=BrokerAddress.parse("mqtt://127.0.0.1:1"))
    meter = MeterService(homes(), settings, SimpleNamespace(now=lambda: now))
    meter.host.on_tell("meters/flat/tell/car", b"{}")
    assert "no plan to change" in meter.refusals(now + dt.timedelta(minutes=59))["flat"][0]
    assert meter.refusals(now + dt.timedelta(hours=1)) == {}
