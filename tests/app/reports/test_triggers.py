"""What a sheet says of a neutral trigger agrees with what the monitors would read."""

import math
import re

import pytest

from app.reports.assumptions import Origin
from app.reports.solves import Solve
from app.reports.triggers import trigger_meaning
from models.bundled import find_bundled
from models.gic.monitors import _neutral_currents
from models.requests.scenario import resolve_scenario
from models.schema.result import Result
from models.schema.storm_check import StormCheck

PROBLEM = resolve_scenario({"grid_id": "synthetic-north", "storm": {"peak_v_per_km": 5}}, find_bundled).problem
NEUTRAL_A = {name: each for (kind, name), each in _neutral_currents(PROBLEM.grid).items() if kind == "substation"}


def largest_a(bearing_deg):
    east, north = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
    return max(abs(each[0] * east + each[1] * north) for each in NEUTRAL_A.values())


LEAST_A, MOST_A = (end(largest_a(at / 10) for at in range(1800)) for end in (min, max))


def meaning(trigger_a, withstood_v_per_km=9):
    before = StormCheck(rides_through=True, withstood_v_per_km=withstood_v_per_km, shortfall_mvar=0)
    return trigger_meaning(
        trigger_a, Solve("", PROBLEM, Result(status="succeeded", storm_check_before=before), Origin())
    )


def test_it_names_the_substations_that_reach_it_first_and_the_field_at_worst():
    words, late = meaning(100)
    named = re.findall(r"(\w+) \([^)]*\) from ([\d.]+) V/km", words)
    assert float(named[0][1]) == pytest.approx(100 / MOST_A, rel=5e-3)
    for name, field in named:
        assert float(field) * math.hypot(*NEUTRAL_A[name]) == pytest.approx(100, rel=5e-3)
    bearing, field = map(float, re.search(r"bearing (\d+)°, the trigger takes ([\d.]+) V/km", words).groups())
    assert (field * largest_a(bearing), field * LEAST_A) == pytest.approx((100, 100), rel=0.02)
    assert late == ""


@pytest.mark.parametrize(
    ("withstood", "due", "what"),
    [(9, 5, "of this level's storm"), (2, 2, "that the grid withstands without this level")],
)
def test_it_is_late_past_the_storm_or_past_what_the_level_below_withstands(withstood, due, what):
    in_time_a = math.floor(due * LEAST_A)
    rest = f": past the {due} V/km {what}. Only {in_time_a:,} A is reached by then in every direction."
    assert meaning(in_time_a, withstood)[1] == ""
    assert meaning(in_time_a + 1, withstood)[1].endswith(f"can come too late{rest}")
    assert meaning(due * MOST_A + 1, withstood)[1].endswith(f"comes too late in every direction{rest}")
