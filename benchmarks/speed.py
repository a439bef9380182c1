"""How soon a proof comes, from 19 to 2,000 buses, beside the paper's algorithm.

python -m benchmarks.speed [paper] [variations] [harder] [medium] [large] [textbook]
"""

import math
import random
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import cycle, product
from typing import Any

from benchmarks.processes import in_new_process
from benchmarks.samples import samples_folder
from benchmarks.tables import chosen_parts, print_header, print_row
from models import Result, read_grid, solve
from models.bundled import bundled_grids

BUNDLED = "epri21-quebec"
MEDIUM_GRIDS = ("uiuc150.m", "rts_gmlc_gic_east.m", "activsg200.m")
LARGE_GRID = "activsg2000_mod.m"
LEVELS = ("severe", "extreme", "strong")
RAMPS = (0.0, 0.05, 0.1, 0.15, 0.2)
LIMIT_A = 75
VARIATIONS = 9
SMALL_LIMIT_S, MEDIUM_LIMIT_S, LARGE_LIMIT_S = 30, 60, 300
TEXTBOOK_TIMES_AS_LONG = 30


@dataclass(frozen=True)
class Case:
    grid: str
    level: str = "extreme"
    case: str = "robust"
    options: dict[str, Any] = field(default_factory=dict)

    def request(self) -> dict[str, Any]:
        """Every grid gets the storms of the paper's band, wherever it lies. A sample is a `grid_file`."""
        storm = {"level": self.level, "geomagnetic_latitude_deg": 57.5}
        request = {"storm": storm, "case": self.case, "options": self.options}
        if self.grid == BUNDLED:
            return request | {"grid_id": BUNDLED}
        return request | {"grid_file": str(samples_folder() / "matpower" / self.grid)}


def _proof_s(result: Result) -> float | None:
    return result.solve_time_s if result.gap is not None and result.gap <= 0.001 else None


def _figure(value: float | None, style: str = ",.1f") -> str:
    return "none" if value is None else format(value, style)


def _searched(request: dict[str, Any]) -> Result:
    """The first result whose search has ended, without the checks that follow."""
    ended: list[Result] = []
    if "grid_file" in request:
        request["grid"] = read_grid(request.pop("grid_file"))[0]

    def note(result: Result) -> None:
        if result.solve_time_s is not None:
            ended.append(result)

    ended.append(solve(request, on_progress=note, should_stop=lambda: bool(ended)))
    return ended[0]


def _table(title: str, requests: dict[str, dict[str, Any]]) -> list[float]:
    """Gives the seconds to each proof, or infinity."""
    print_header(title, ["Case", "No switching, $", "Cost, $", "Gap", "Proof, s"])
    times_s = []
    for name, request in requests.items():
        result = in_new_process(_searched, request)
        proof_s = _proof_s(result)
        times_s.append(math.inf if proof_s is None else proof_s)
        costs = [_figure(cost, ",.0f") for cost in (result.baseline_cost, result.upper_bound)]
        print_row([name, *costs, _figure(result.gap, ".2%"), _figure(proof_s)])
    return times_s


def _print_medians(times_s: list[float]) -> None:
    print(f"\nProof: median {statistics.median(times_s):.1f} s, from {min(times_s):.1f} s to {max(times_s):.1f} s.")


def paper() -> None:
    requests = {
        f"{level}, ramp {ramp:.0%}": Case(BUNDLED, level, options={"ramp_fraction": ramp}).request()
        for level, ramp in product(LEVELS, RAMPS)
    }
    _print_medians(_table("The paper's 15 robust cases", requests))


def _varied(seed: int) -> dict[str, Any]:
    """The paper's grid with other loads, substations moved by up to half a degree, and no-load costs up to $9,000."""
    grid, rng = bundled_grids()[BUNDLED].model_dump(mode="json", exclude_unset=True), random.Random(seed)
    demand = rng.uniform(0.6, 1.0)
    for bus in grid["buses"]:
        scale = demand * rng.uniform(0.7, 1.2)
        bus["pd_mw"], bus["qd_mvar"] = scale * bus["pd_mw"], scale * bus["qd_mvar"]
    for substation, coordinate in product(grid["substations"], ("latitude_deg", "longitude_deg")):
        substation[coordinate] += rng.uniform(-0.5, 0.5)
    for generator in grid["generators"]:
        generator["cost"]["c0"] = rng.uniform(0, 9000)
    return grid


def variations() -> None:
    requests = {}
    for seed, level in zip(range(VARIATIONS), cycle(LEVELS), strict=False):
        request = Case(BUNDLED, level, options={"time_limit_s": MEDIUM_LIMIT_S}).request()
        del request["grid_id"]
        requests[f"seed {seed}, {level}"] = request | {"grid": _varied(seed)}
    _print_medians(_table(f"Variations of the paper's grid, for at most {MEDIUM_LIMIT_S} s", requests))


def harder() -> None:
    brief, four = {"time_limit_s": SMALL_LIMIT_S}, {"time_limit_s": MEDIUM_LIMIT_S, "max_open_branches": 4}
    limited, strong = {"gic_limit_a": LIMIT_A}, {"storm": {"peak_v_per_km": 20}}
    requests = {
        f"{BUNDLED}, with islands": Case(BUNDLED, options=brief | {"allow_islands": True}).request(),
        f"{BUNDLED}, 20 V/km": Case(BUNDLED, options=brief | limited).request() | strong,
        **{f"{grid}, four openings": Case(grid, options=four | limited).request() for grid in MEDIUM_GRIDS[:2]},
    }
    _table(f"Harder proofs, in {SMALL_LIMIT_S} s on the paper's grid and else {MEDIUM_LIMIT_S} s", requests)


def _with_no_budget(grid: str, limit_s: float) -> None:
    request = Case(grid, options={"gic_limit_a": LIMIT_A, "time_limit_s": limit_s}).request()
    _table(f"No budget, for {limit_s} s", {grid: request})


def medium() -> None:
    _with_no_budget(MEDIUM_GRIDS[0], MEDIUM_LIMIT_S)


def large() -> None:
    _with_no_budget(LARGE_GRID, LARGE_LIMIT_S)


def textbook() -> None:
    print_header("The extreme storm, beside the paper's algorithm", ["Algorithm", "Search, s", "Cost, $", "Gap"])
    limit_s: float = SMALL_LIMIT_S
    for algorithm in ("ccg", "ccg_textbook"):
        result = in_new_process(
            _searched, Case(BUNDLED, options={"algorithm": algorithm, "time_limit_s": limit_s}).request()
        )
        figures = [_figure(result.solve_time_s), _figure(result.upper_bound, ",.0f"), _figure(result.gap, ".2%")]
        print_row([f"`{algorithm}`", *figures])
        limit_s = TEXTBOOK_TIMES_AS_LONG * (result.solve_time_s or limit_s)


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        part.__name__: part for part in (paper, variations, harder, medium, large, textbook)
    }
    for part in chosen_parts(parts, __doc__, default=["paper"]):
        part()


if __name__ == "__main__":
    main()
