"""Which days a household can follow the retailer to."""

from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon


def planning_horizon(own: Horizon, offered: Horizon) -> Horizon:
    """The horizon on which a home written for `own` plans when prices come for `offered`.

    A home that describes a whole day follows the retailer to any real day with slots as long.
    """
    same_length = own.slot_minutes == offered.slot_minutes
    if offered.start is not None and offered.timezone is not None:
        try:
            date = offered.date
        except OverflowError:
            date = None
        if date is None or offered != Horizon.of_day(date, offered.timezone, offered.slot_minutes):
            raise InputError("the prices' horizon is not one whole local day")
        if same_length and (own.start is not None or own.slots * own.slot_minutes == DAY_MINUTES):
            return offered
    elif same_length and own.slots == offered.slots:
        return own
    raise InputError(
        f"the prices are for {offered.slots} slots of {offered.slot_minutes} minutes, but the"
        f" household has {own.slots} of {own.slot_minutes}; give both the same [horizon]"
    )
