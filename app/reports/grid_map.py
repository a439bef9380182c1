"""Where each mark of the two maps goes: the grid as it stands, and with the plan."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from app.reports import axes
from app.reports.axes import Point
from app.reports.summary import Summary
from app.reports.text import amperes, plain, shortened
from app.store.records import Outline
from models.gic.circuit import length_km
from models.schema.grid import Grid, Line
from models.schema.result import Result

_SIDE_BY_SIDE_PX, _STACKED_PX = (464, 380), (952, 560)  # the width, and the greatest height within the margins
_NARROW_PX, _NARROW_MARGIN_PX = (340, 380), 26  # a phone's
_WIDE_SMALL_GRID, _WIDE_LARGE_GRID = 2, 0.7  # width over height, above which each map takes the whole page's width
_LEAST_HEIGHT_PX = 100
_MARGIN_PX = 40
_MARK_PX = 4.5
_BACKBONE_KV = 300
_SMALL_GRID = 30  # substations: each is drawn and named
_NAMED_ON_A_LARGE_GRID = 6
_NAMED_STEPS, _NUMBERED_STEPS = 8, 40
_CIRCLES, _NARROW_CIRCLES = 400, 120
_LEADER_PX = (5, 18, 32, 47, 62)  # how far from its mark a label may stand
_CAPITAL_PX, _LETTER_PX = 7.9, 6.3  # in the widest of the usual fonts
_BOLD_SCALE = 1.2
_Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Circle:
    x: float
    y: float
    radius: float
    over_limit: bool
    name: str
    gic: str  # in words; empty where there is no transformer


@dataclass(frozen=True)
class Label:
    x: float  # of its middle
    y: float
    text: str
    leader: str  # SVG path data, from the middle of its mark


@dataclass
class Panel:
    paths: dict[str, str] = field(default_factory=lambda: defaultdict(str))  # SVG path data, by what it marks
    circles: list[Circle] = field(default_factory=list)
    names: list[Label] = field(default_factory=list)
    steps: list[Label] = field(default_factory=list)

    def clearance_px(self, point: Point) -> float:
        """What a label must keep from a mark there, which may lie in a circle."""
        return max([_MARK_PX, *(circle.radius for circle in self.circles if (circle.x, circle.y) == point)])


class GridMap:
    """A circle stands for a substation's most loaded transformer, its area in proportion to the GIC."""

    def __init__(self, grid: Grid, result: Result, summary: Summary, *, narrow: bool = False) -> None:
        """A `narrow` map is laid out for a phone, on which the other's labels would be too small to read."""
        self._grid, self._result, self._summary, self._narrow = grid, result, summary, narrow
        self._substation = {bus.id: bus.substation for bus in grid.buses}
        self._name = {substation.id: plain(substation.name or substation.id) for substation in grid.substations}
        self._is_small = len(set(self._substation.values())) <= _SMALL_GRID
        self._project()
        self.before, self.after = self._panel(planned=False), self._panel(planned=True)

    def _project(self) -> None:
        used = set(self._substation.values())
        places = {s.id: (s.latitude_deg, s.longitude_deg) for s in self._grid.substations if s.id in used}
        latitude = float(np.mean([place[0] for place in places.values()]))
        origin = (latitude, next(iter(places.values()))[1])
        km = np.array(
            [
                (length_km(origin, (latitude, lon))[0], -length_km(origin, (lat, origin[1]))[1])
                for lat, lon in places.values()
            ]
        )
        span_km = np.ptp(km, axis=0)
        self.stacked = span_km[0] > (_WIDE_SMALL_GRID if self._is_small else _WIDE_LARGE_GRID) * span_km[1]
        self.width_px, most_px = _NARROW_PX if self._narrow else _STACKED_PX if self.stacked else _SIDE_BY_SIDE_PX
        side_px = _NARROW_MARGIN_PX if self._narrow else _MARGIN_PX
        px_per_km = float(min(np.array([self.width_px - 2 * side_px, most_px]) / np.maximum(span_km, 1)))
        self.height_px = round(max(_LEAST_HEIGHT_PX, span_km[1] * px_per_km)) + 2 * _MARGIN_PX
        px = (km - km.min(axis=0) - span_km / 2) * px_per_km + [self.width_px / 2, self.height_px / 2]
        self._at = {name: (round(x, 1), round(y, 1)) for name, (x, y) in zip(places, px.tolist(), strict=True)}
        self.scale_km = axes.round_up(40 / px_per_km)
        self.scale_px = round(self.scale_km * px_per_km, 1)

    def _panel(self, planned: bool) -> Panel:
        opened = set(self._result.plan.open_branches) if planned and self._result.plan else set()
        base_kv = {bus.id: bus.base_kv for bus in self._grid.buses}
        paths: dict[bool, dict[str, None]] = {True: {}, False: {}}
        for line in self._grid.lines:
            start, end = sorted([self._point(line.from_bus), self._point(line.to_bus)])
            if line.in_service and line.id not in opened and start != end:
                paths[base_kv[line.from_bus] >= _BACKBONE_KV][f"M{_xy(start)}L{_xy(end)}"] = None
        crowded = self._narrow and len(self._at) > _CIRCLES and paths[True]
        panel = Panel(circles=self._circles(planned))
        panel.paths.update(backbone="".join(paths[True]), other_lines="" if crowded else "".join(paths[False]))
        placer = _Placer(self.width_px, self.height_px, [(circle.x, circle.y) for circle in panel.circles])
        placer.taken += [_box(c.x, c.y, c.radius * 0.8, c.radius * 0.8) for c in panel.circles[:_SMALL_GRID]]
        if planned:
            self._add_steps(panel, placer)
        named = self._add_blockers(panel, placer) if planned else []
        for circle in panel.circles[: None if self._is_small else _NAMED_ON_A_LARGE_GRID]:
            if (circle.x, circle.y) in named:
                continue
            text = f"{shortened(circle.name, 22)}: {circle.gic}" if circle.gic else shortened(circle.name, 22)
            panel.names += placer.place((circle.x, circle.y), circle.radius, text)
        return panel

    def _circles(self, planned: bool) -> list[Circle]:
        """Largest first, so that the small ones are drawn on top."""
        summary = self._summary
        over = summary.over_after if planned else summary.over_before
        gic_a: dict[str, float] = {}
        hot = set()
        for unit in self._result.transformers or []:
            at = self._substation[summary.names.branches[unit.id].buses[0]]
            gic_a[at] = max(gic_a.get(at, 0), unit.effective_gic_a if planned else unit.effective_gic_before_a)
            if unit.id in over:
                hot.add(at)
        most = _NARROW_CIRCLES if self._narrow else _CIRCLES
        shown = self._at if self._is_small else sorted(gic_a, key=lambda at: (at not in hot, -gic_a[at]))[:most]
        largest_px = (18 if self._is_small else 15 if len(self._at) < _CIRCLES else 11) * (0.7 if self._narrow else 1)
        px_per_root_a = largest_px / math.sqrt(max(summary.peak_before_a, summary.peak_after_a, 75))
        return [
            Circle(
                *self._at[at],
                radius=round(max(2.5 if self._is_small else 1, px_per_root_a * math.sqrt(gic_a.get(at, 0))), 1),
                over_limit=at in hot,
                name=self._name[at],
                gic=amperes(gic_a[at]) if at in gic_a else "",
            )
            for at in sorted(shown, key=lambda at: -gic_a.get(at, -1))
        ]

    def _add_steps(self, panel: Panel, placer: "_Placer") -> None:
        names, outline = self._summary.names, Outline.of(self._result)
        listed, ordered = outline.steps or [], outline.ordered_generators or []
        plants = dict.fromkeys(self._point(names.generators[unit].bus) for unit in ordered)
        panel.paths["orders"] = "".join(_triangle(plant, _MARK_PX) for plant in plants)
        steps_at: dict[Point, list[tuple[int, str]]] = defaultdict(list)
        bows: Counter[tuple[Point, Point]] = Counter()
        for number, (action, name) in enumerate(listed, 1):
            if action in ("open", "close"):
                start, end = sorted(self._point(bus) for bus in names.branches[name].buses[:2])
                if is_line := isinstance(names.branches[name], Line) and math.dist(start, end) > _MARK_PX:
                    bows[start, end] += 1
                path, at = _bowed(start, end, bows[start, end]) if is_line else (_diamond(start, _MARK_PX), start)
                mark = f"{'open' if action == 'open' else 'closed'}_{'lines' if is_line else 'transformers'}"
            else:
                at = self._point((names.shunts[name] if action == "set_shunt" else names.generators[name]).bus)
                mark = "stopped_generators" if action == "stop" else "supports"
                path = _cross(at, _MARK_PX * 0.8) if action == "stop" else _triangle(at, _MARK_PX)
            panel.paths[mark] += path
            steps_at[at].append((number, name))
        if self._result.switching and len(listed) <= _NUMBERED_STEPS:
            for point, steps in steps_at.items():
                named = len(listed) <= _NAMED_STEPS
                text = ", ".join(f"{n}: {shortened(plain(name), 12)}" if named else str(n) for n, name in sorted(steps))
                panel.steps += placer.place(point, panel.clearance_px(point), text)

    def _add_blockers(self, panel: Panel, placer: "_Placer") -> list[Point]:
        """Those of the largest count. Gives the places that it has named."""
        sites = self._result.blockers[-1].substations if self._result.blockers else []
        panel.paths["blockers"] = "".join(_diamond(self._at[site], _MARK_PX + 1.5) for site in sites)
        placer.taken += [_box(*self._at[site], _MARK_PX, _MARK_PX) for site in sites]
        for site in sites[:_NUMBERED_STEPS]:
            point, name = self._at[site], shortened(self._name[site], 22)
            panel.steps += placer.place(point, panel.clearance_px(point), name, _BOLD_SCALE)
        return [self._at[site] for site in sites]

    def _point(self, bus: str) -> Point:
        return self._at[self._substation[bus]]


class _Placer:
    """Puts each label in a free place by its mark, with a line to it, and leaves out one that has none."""

    def __init__(self, width_px: float, height_px: float, sites: list[Point]) -> None:
        self._width_px, self._height_px, self._sites = width_px, height_px, sites
        self.taken: list[_Box] = [(0, height_px - 20, width_px, height_px)]  # the scale
        self._labels: list[_Box] = []

    def place(self, point: Point, clearance_px: float, text: str, scale: float = 1) -> list[Label]:
        """The nearest such place that is no nearer to another substation, or else the nearest."""
        half_width = (
            scale * sum(_LETTER_PX if char.islower() or char in " ,:" else _CAPITAL_PX for char in text) / 2 + 2
        )
        if not (free := list(self._free_boxes(point, clearance_px, half_width))):
            return []
        others = [site for site in self._sites if site != point]
        clear = (box for box in free if all(_distance(box, site) > _distance(box, point) for site in others))
        box = next(clear, free[0])
        self.taken += [box, _leader(box, point)]
        self._labels.append(box)
        x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
        return [Label(round(x, 1), round(y, 1), text, f"M{_xy(point)}L{_xy(_nearest(box, point))}")]

    def _free_boxes(self, point: Point, clearance_px: float, half_width: float) -> Iterator[_Box]:
        half_height = 6.5
        sides = ((0, -1), (0, 1), (1, 0), (-1, 0), (0.8, -0.9), (-0.8, -0.9), (0.8, 0.9), (-0.8, 0.9))
        for gap_px, (right, down) in product(_LEADER_PX, sides):
            x = point[0] + right * (clearance_px + half_width + gap_px)
            y = point[1] + down * (clearance_px + half_height + gap_px)
            box = _box(min(max(x, half_width), self._width_px - half_width), y, half_width, half_height)
            meets = _meets(box, self.taken) or _meets(_leader(box, point), self._labels)
            if not meets and box[0] >= 0 and box[1] >= 0 and box[3] <= self._height_px:
                yield box


def _meets(box: _Box, others: list[_Box]) -> bool:
    return any(box[0] < b[2] and b[0] < box[2] and box[1] < b[3] and b[1] < box[3] for b in others)


def _leader(box: _Box, point: Point) -> _Box:
    """Around the line from a mark to its label."""
    (left, right), (top, bottom) = map(sorted, zip(point, _nearest(box, point), strict=True))
    return left - 1, top, right + 1, bottom


def _nearest(box: _Box, point: Point) -> Point:
    return min(max(point[0], box[0]), box[2]), min(max(point[1], box[1]), box[3])


def _distance(box: _Box, point: Point) -> float:
    return math.dist(point, _nearest(box, point))


def _box(x: float, y: float, half_width: float, half_height: float) -> _Box:
    return x - half_width, y - half_height, x + half_width, y + half_height


def _bowed(start: Point, end: Point, nth: int) -> tuple[str, Point]:
    """An open line curves aside, so that a closed one beside it still shows. Also gives its middle."""
    length = math.dist(start, end)
    aside = min(0.12, 7 / length) * math.ceil(nth / 2) * (-1) ** nth
    middle = np.add(start, end) / 2
    offset = aside * np.array([start[1] - end[1], end[0] - start[0]])
    apex_x, apex_y = middle + offset
    return f"M{_xy(start)}Q{_xy(tuple(middle + 2 * offset))} {_xy(end)}", (apex_x, apex_y)


def _diamond(point: Point, size: float) -> str:
    return f"M{_xy(point)}m0,-{size}l{size},{size} -{size},{size} -{size},-{size}z"


def _triangle(point: Point, size: float) -> str:
    return f"M{_xy(point)}m0,-{size}l{size},{2 * size}h-{2 * size}z"


def _cross(point: Point, size: float) -> str:
    return f"M{_xy(point)}m-{size:g},-{size:g}l{2 * size:g},{2 * size:g}m0,-{2 * size:g}l-{2 * size:g},{2 * size:g}"


def _xy(point: Point) -> str:
    return f"{point[0]:.1f},{point[1]:.1f}"
