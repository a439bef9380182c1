"""A result's storm checks in words."""

from collections.abc import Iterator

from app.reports.names import Names
from models.schema.storm_check import StormCheck, field_in_words

NEVER_LOOKED = "never looked at the storm"
_BUSES_READ_OUT = 5


def not_enough(check: StormCheck, peak_v_per_km: float) -> str:
    more = "" if check.shortfall_mvar is None else f", and would need {check.shortfall_mvar:,.1f} MVAr more"
    withstood = field_in_words(check.withstood_v_per_km)
    return f"Not enough: the grid withstands {withstood} of the storm's {peak_v_per_km:.4g} V/km{more}"


def how_it_fares(when: str, check: StormCheck, peak_v_per_km: float, names: Names) -> str:
    storm, withstood = f"the storm's {peak_v_per_km:.4g} V/km", field_in_words(check.withstood_v_per_km)
    words = f"{when} the grid {'rides' if check.rides_through else 'does not ride'} through {storm}"
    if check.min_voltage_pu is not None:
        words += f", with no voltage under {check.min_voltage_pu:.3f} pu"
    if check.bus is None:
        return f"{words}. It withstands {'at least ' * check.rides_through}{withstood}."
    if check.bearing_deg is None:
        return f"{words}. It withstands no field at all: the voltage is too low {names.bus_place(check.bus)}."
    bearing = f"bearing {round(check.bearing_deg) % 360}°"
    words += f". It withstands {withstood}, and fails first {names.bus_place(check.bus)}, in a field at {bearing}."
    return words + " It then collapses before any voltage reaches its limit." * check.collapses_first


def what_more(check: StormCheck | None, names: Names) -> Iterator[str]:
    """For a grid that does not ride through. The shortfall is no equipment, so it is never worded as an order."""
    if check is None or check.rides_through:
        return
    if buses := check.short_buses:
        places = [f"{bus.mvar:,.1f} MVAr {names.bus_place(bus.id)}" for bus in buses[:_BUSES_READ_OUT]]
        if rest := buses[_BUSES_READ_OUT:]:
            places.append(f"{sum(bus.mvar for bus in rest):,.1f} MVAr elsewhere")
        yield f"In the worst direction, reactive power is missing: {'; '.join(places)}."
    for idle in check.would_help:
        doing = f"Starting {names.generator(idle.id)}" if idle.action == "start" else f"Closing {names.branch(idle.id)}"
        left = f"leave it {idle.shortfall_mvar:,.1f} MVAr short" if idle.shortfall_mvar else "end the shortfall"
        yield f"{doing} would {left}. If it can be had, plan again with it available."
    if loads := check.load_to_shed:
        places = [f"{load.mw:,.1f} MW {names.bus_place(load.id)}" for load in loads]
        total = f"{sum(load.mw for load in loads):,.1f} MW of customers' load"
        yield f"The last resort, which is no part of the plan, is to shed {total}: {'; '.join(places)}."
