"""What a shiftable appliance does among slots of equal price."""

from typing import Literal

Ties = Literal["spread", "earliest"]
