"""The kinds of device. A new one needs a file in `devices`, a place here and a household field."""

from meter_agent.model.devices.battery import Battery
from meter_agent.model.devices.cycle import Cycle
from meter_agent.model.devices.device import MAX_KW, Device
from meter_agent.model.devices.elastic import Elastic
from meter_agent.model.devices.shiftable import Shiftable
from meter_agent.model.devices.thermal import Thermal

__all__ = ["KINDS", "MAX_KW", "Battery", "Cycle", "Device", "Elastic", "Shiftable", "Thermal"]

KINDS: tuple[type[Device], ...] = (Elastic, Shiftable, Cycle, Battery, Thermal)
