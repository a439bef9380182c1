"""A page to file for NERC's TPL-007: its two events' assumptions, thermal screens and voltages."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from app.reports import axes, uploads, voltages
from app.reports.assumptions import Origin, grid_assumptions
from app.reports.axes import Axis
from app.reports.fields import Field, Form, typed_for
from app.reports.names import Names
from app.reports.page_fields import PLACE
from app.reports.templating import render
from app.reports.text import joined, some
from models.gic.screening import screen
from models.requests.assessment import Subject
from models.schema.assessment import Assessment, StormState, VoltageVerdict
from models.schema.plurals import count
from models.schema.screen import ScreenedTransformer
from models.storms import nerc
from models.storms.polygon import storm_directions
from models.storms.resolve import storm_described

_X_PX, _Y_PX = (74, 440), (222, 20)
_POLE_DEG = 90  # where α is 1
_BUSES_SHOWN = 25  # or all those outside their limits, if they are more
_RIVALS = [{"earth_model", "beta"}, {"geomagnetic_latitude_deg", "epoch_year", "by_latitude"}]
_TONES: dict[VoltageVerdict, str] = {
    "within_limits": "carry_out",
    "review": "review",
    "outside_limits": "do_not_carry_out",
    "no_solution": "do_not_carry_out",
}


@dataclass(frozen=True)
class _Chart:
    x: Axis
    y: Axis
    line: list[tuple[float, float]]


class _Event:
    def __init__(self, subject: Subject, assessment: Assessment) -> None:
        storm = subject.storm
        assert storm is not None
        assert storm.tpl007 is not None
        self.name, self.assessment = storm.tpl007, assessment
        self.peak_v_per_km = subject.problem.storm.peak_v_per_km
        self.threshold_a = subject.problem.screening_threshold_a
        self.beta = storm.beta or nerc.earth_beta(storm.tpl007, storm.earth_model or nerc.MOST_SEVERE_EARTH_MODEL)
        self.reference_v_per_km = nerc.peak_v_per_km(storm.tpl007, _POLE_DEG, 1.0)
        self.alpha = self.peak_v_per_km / (self.reference_v_per_km * self.beta)
        self.headline, self.tone = voltages.HEADLINES[assessment.verdict], _TONES[assessment.verdict]
        request = {"storm": storm.model_dump(exclude_unset=True), "open_branches": assessment.open_branches}
        running = [unit.id for unit in subject.plan.generators if unit.on]
        grid = subject.problem.grid.with_service(subject.plan.close_branches, running, in_service=True)
        self.transformers = screen(grid, request).transformers
        self.studies = sum(unit.needs_thermal_study for unit in self.transformers)
        self.state: StormState | None = None
        if shown := voltages.shown_state(assessment):
            self.state, self.state_words = shown
            self.reactive_words = voltages.reactive_words(self.state)
            buses = voltages.buses_by_concern(self.state)
            self.buses = buses[: max(_BUSES_SHOWN, sum(bus.outside_limits for bus in buses))]
            self.limited = voltages.limited_generators(self.state)
        self.contingencies = voltages.worst_first(assessment.contingencies)
        self.chart = _chart(assessment)


def render_tpl007(
    subjects: Sequence[Subject],
    assessments: Sequence[Assessment],
    source: str,
    form: Form | None = None,
    fields: Sequence[Field] = (),
) -> str:
    """For the benchmark event and the supplemental one. `source` says which grid or result it is.

    A page that is served has a `form`, with which it is made again.
    """
    events = [_Event(*pair) for pair in zip(subjects, assessments, strict=True)]
    subject, problem = subjects[0], subjects[0].problem
    return render(
        "tpl007.html",
        grid=problem.grid,
        source=source,
        form=form,
        fields=fields,
        list_file=uploads.LIST_FILE,
        trips=_what_trips(subject),
        made=Origin(made_at=datetime.now(UTC)).made(),
        version=version("stormswitch"),
        names=Names(problem.grid, with_bus_names=False),
        events=events,
        step_deg=180 / len(storm_directions()),
        storm=subject.storm,
        where=(problem.storm.description or "").removeprefix("NERC TPL-007 benchmark event at ").partition(",")[0],
        earth_is_assumed=subject.earth_is_assumed,
        assumed=[*grid_assumptions(problem, subject.scenario), _plan_words(subject, assessments[0])],
        voltage_limits=_voltage_limits(subject),
        field_limits=list(voltages.field_limits(assessments[-1])),
        studied=_needing_a_study(*events),
        study_above_kv=nerc.THERMAL_STUDY_ABOVE_KV,
        largest=[max(event.transformers, key=lambda unit: unit.effective_gic_a, default=None) for event in events],
        notes=assessments[0].warnings,
    )


def render_refusal(form: Form, fields: Sequence[Field]) -> str:
    return render("refused.html", title="NERC TPL-007 study", form=form, fields=fields, button="Study it")


def place_of(storm: dict[str, Any], given: Set[str]) -> dict[str, str]:
    """What a request's storm says of the earth and the latitude, as typed, unless another is `given`."""
    typed = typed_for(PLACE, {"storm": storm_described(storm.get("description", "")) or storm})
    replaced = {name for rivals in _RIVALS if rivals & given for name in rivals}
    return {name: text for name, text in typed.items() if name not in replaced}


def _needing_a_study(benchmark: _Event, supplemental: _Event) -> list[tuple[ScreenedTransformer, ScreenedTransformer]]:
    pairs = zip(benchmark.transformers, supplemental.transformers, strict=True)
    needing = [pair for pair in pairs if any(unit.needs_thermal_study for unit in pair)]
    return sorted(needing, key=lambda pair: -pair[0].effective_gic_a)


def _what_trips(subject: Subject) -> dict[str, str]:
    """By a listed contingency's id."""
    listed = subject.problem.contingencies
    return {
        each.id: joined(
            [*some("branch", each.branches), *some("generator", each.generators), *some("shunt", each.shunts)]
        )
        for each in ([] if listed == "all" else listed)
    }


def _plan_words(subject: Subject, assessment: Assessment) -> str:
    opened, units = assessment.open_branches, subject.plan.generators
    stopped = [unit.id for unit in units if not unit.on]
    steps = [f"opens {each}" for each in some("branch", opened, len(opened))]
    steps += [f"stops {each}" for each in some("generator", stopped, len(stopped))]
    idle = {unit.id for unit in subject.problem.grid.generators if not unit.in_service}
    for verb, noun, ids in (
        ("closes", "branch", subject.plan.close_branches),
        ("starts", "generator", [unit.id for unit in units if unit.on and unit.id in idle]),
        ("sets", "shunt", [shunt.id for shunt in subject.plan.shunts]),
    ):
        steps += [f"{verb} {each}" for each in some(noun, ids, len(ids))]
    running = [unit for unit in units if unit.on]
    outputs = sum(
        (unit.dispatch_mw, unit.setpoint_mw) != (None, None) and not _is_kept(unit.dispatch_mw, unit.present_mw)
        for unit in running
    )
    schedules = sum(
        unit.voltage_pu is not None and not _is_kept(unit.voltage_pu, unit.present_voltage_pu) for unit in running
    )
    for words, number in (("output", outputs), ("voltage schedule", schedules)):
        steps += [f"sets the {words} of {count(number, 'generator')}"] * bool(number)
    return f"A plan is in place before the storm. It {joined(steps)}." if steps else "No operating plan is credited."


def _is_kept(ordered: float | None, present: float | None) -> bool:
    return ordered is not None and present is not None and math.isclose(ordered, present, rel_tol=1e-6, abs_tol=1e-6)


def _voltage_limits(subject: Subject) -> str:
    def span(figures: list[float]) -> str:
        return f"{min(figures):g} pu" if len(set(figures)) == 1 else f"{min(figures):g} to {max(figures):g} pu, by bus"

    buses = subject.problem.grid.buses
    return f"at least {span([bus.vmin_pu for bus in buses])}, and at most {span([bus.vmax_pu for bus in buses])}"


def _chart(assessment: Assessment) -> _Chart | None:
    if len(assessment.curve) < 2:
        return None
    assert assessment.storm is not None
    x = axes.covering([0, assessment.curve[-1].v_per_km, assessment.storm.peak_v_per_km], *_X_PX, axes.figure)
    y = axes.covering((point.min_voltage_pu for point in assessment.curve), *_Y_PX, axes.figure)
    return _Chart(x, y, [(x(point.v_per_km), y(point.min_voltage_pu)) for point in assessment.curve])
