"""What triggers a procedure's level, and what its neutral current means on the grid."""

import math

import numpy as np

from app.reports.names import labelled
from app.reports.solves import Solve
from models.schema.faults import listed
from models.schema.limits import MAX_FIELD_V_PER_KM
from models.schema.procedure import Trigger, g_in_words
from models.schema.storm_check import field_in_words

_BEARINGS = np.radians(np.arange(0, 180, 0.1))


def trigger_words(when: Trigger) -> str:
    higher = ", or higher" * (when.g_at_least != 5)
    noaa = [f"a warning or an alert of {g_in_words(when.g_at_least)}{higher}"] if when.g_at_least else []
    monitors = [f"{when.neutral_a_at_least:g} A or more at any monitor"] if when.neutral_a_at_least else []
    return "; or ".join([*noaa, *monitors])


def trigger_meaning(trigger_a: float, solve: Solve) -> tuple[str, str]:
    """Where it is reached before the level's steps, and a warning if that is late. Either may be blank."""
    from models.gic.circuit import Circuit  # SciPy is slow to import.

    grid, storm, trigger = solve.problem.grid, solve.problem.storm, f"The trigger of {trigger_a:g} A"
    # For 1 V/km, by substation and bearing.
    neutral_a = np.abs(Circuit(grid, storm).solve().ground_a @ [np.sin(_BEARINGS), np.cos(_BEARINGS)])
    most_a, largest_a = neutral_a.max(axis=1), neutral_a.max(axis=0)
    # The bearings may just miss one in which no current flows.
    least_a, none_a = largest_a.min(), max(trigger_a / MAX_FIELD_V_PER_KM, most_a.max() * _BEARINGS[1] / 2)
    if most_a.max() < none_a:
        return "", f"{trigger} is never reached at any substation."
    # Rounded, so that of two with the same current only one is named.
    first = set(neutral_a.round(6).argmax(axis=0)[largest_a >= none_a].tolist())
    places = [
        f"substation {labelled(grid.substations[row])} from {trigger_a / most_a[row]:.3g} V/km"
        for row in sorted(first, key=lambda row: -most_a[row])
    ]
    last = f"takes {trigger_a / least_a:.3g} V/km" if least_a >= none_a else "is never reached"
    meaning = (
        f"The first to reach {trigger_a:g} A, in all its neutrals together, depends on the field's "
        f"direction: {listed(places)}. At worst, at bearing {np.degrees(_BEARINGS[largest_a.argmin()]):.0f}°, the "
        f"trigger {last}. A monitor on only one of a substation's transformers can reach it much later."
    )
    due, what = storm.peak_v_per_km, "of this level's storm"
    if (before := solve.result.storm_check_before) and before.withstood_v_per_km < due:
        due, what = before.withstood_v_per_km, "that the grid withstands without this level"
    if least_a * due >= trigger_a:
        return meaning, ""
    how = "comes too late in every direction" if most_a.max() * due < trigger_a else "can come too late"
    in_time_a = math.floor(least_a * due)
    in_time = f" Only {in_time_a:,} A is reached by then in every direction." * bool(in_time_a)
    return meaning, f"{trigger} {how}: past the {field_in_words(due)} {what}.{in_time}"
