"""What every kind of device must say about itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import msgspec
import numpy as np

from meter_agent.model.program import Flow, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline
from meter_agent.model.windows import Stay, Window
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import quoted

MAX_KW = 1e6  # keeps a whole fleet's milliwatt-hours inside 64 bits
MAX_NAME_LENGTH = 64

# An exact fit, such as 12 kWh in 100 minutes at 7.2 kW, must survive rounding.
ROUNDING = 1 + 1e-9
NOTICEABLE_KWH = 1e-4  # a smaller shortfall is the solver's inaccuracy

# A cost too small to change a plan, in multiples of the highest price, that decides against
# drawing energy for nothing.
RELUCTANCE = 1e-6

Kilowatts = Annotated[float, msgspec.Meta(ge=0, le=MAX_KW)]
NotNegative = Annotated[float, msgspec.Meta(ge=0)]


@dataclass(frozen=True, eq=False)
class Account:
    """What follows from a device's schedule. Levels are those at the end of each slot."""

    utility: float = 0.0
    wear: float = 0.0
    stored_kwh: FloatArray | None = None
    temperature_c: FloatArray | None = None


class Device(ABC):
    """Something in a home that answers to prices. Its kWh are positive when it draws."""

    __slots__ = ()

    kind: ClassVar[str]  # its key in a scenario, and its field of a household
    most_in_a_home: ClassVar[int] = 100
    profiles: ClassVar[int] = 0  # how many it holds, for the limit on a file's size

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...

        @property
        def max_kw(self) -> float: ...

    @classmethod
    @abstractmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        """Read its table in a scenario; `place` starts each error."""

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """The table that `parse` would read."""

    @abstractmethod
    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        """Add its variables and rows. Returns the flows that add up to its kWh."""

    @abstractmethod
    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        """Room under the limit, in each slot, that is sure to be enough for it."""

    def account(self, kwh: FloatArray, timeline: HomeTimeline) -> Account:
        """What it makes of these kWh, one for each slot of the timeline."""
        return Account()

    def shortfall(self, kwh: FloatArray, timeline: HomeTimeline) -> str:
        """What it lacks with them, in words that follow its name; or nothing."""
        return ""

    def carried(self, old: Horizon, new: Horizon) -> Self:
        """The same device on another day, or in other slots."""
        return self

    def obstacle(self, timeline: HomeTimeline) -> str:
        """Why no schedule can serve it even with no limit, and the cure; or nothing."""
        return ""

    def doubt(self, horizon: Horizon) -> str:
        """What is allowed in its table but most likely a mistake, and the cure; or nothing."""
        return ""

    def usual_kwh(self, timeline: HomeTimeline) -> FloatArray | float:
        """What to leave room for in a guessed morning, if it has no variables there."""
        return 0.0

    @property
    def most_kw(self) -> float:
        """The most that it can draw."""
        return self.max_kw

    @property
    def feeds_kw(self) -> float:
        """The most that it can give to the home."""
        return 0.0

    @property
    def last_minute(self) -> float:
        """How far it plans from the horizon's start, if that is past the horizon's end."""
        return 0.0


class WindowedDevice(Device):
    """A device that runs in a window or, on a real day, in its stays."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def stays(self) -> tuple[Stay, ...] | None: ...

        @property
        def window(self) -> Window: ...

    def doubt(self, horizon: Horizon) -> str:
        return self.window.doubt(horizon)

    @property
    def most_kw(self) -> float:
        return self.max_kw * (len(self.stays) if self.stays else 1)  # stays may overlap

    @property
    def last_minute(self) -> float:
        return max((stay.end_minute for stay in self.stays or ()), default=0.0)


def checked_name(name: str, place: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(
            f"{place}: name is {quoted(name)}; use 1 to {MAX_NAME_LENGTH} printable characters"
        )
    return name


def profile_value(profile: FloatArray) -> float | list[float]:
    """A profile as a scenario gives it: one number if it is constant."""
    values: list[float] = profile.tolist()
    return values[0] if np.all(profile == profile[0]) else values
