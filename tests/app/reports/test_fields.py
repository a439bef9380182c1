"""Between what is typed in the form and the request that it stands for."""

import json
import shlex
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from app.parameters import ids
from app.reports import plan_fields
from app.reports.curl import Curl
from app.reports.fields import number
from app.reports.plan_form import PlanForm
from app.store.records import StoredScenario
from models.bundled import find_bundled
from models.requests.scenario import resolve_scenario
from models.schema.scenario import Scenario
from models.schema.validation import salvage
from tests.support.requests import severe


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("T3, L9", ["T3", "L9"]),
        (" T3;L9\r\n\r\n93-97-1 ,\r\n", ["T3", "L9", "93-97-1"]),
        ("North 1, 2", ["North 1", "2"]),
        ('"a, b", "c\\"d"\r\n e', ["a, b", 'c"d', "e"]),
        ('"open, x', ['"open', "x"]),
        (" , ", []),
    ],
)
def test_ids_are_read_as_they_are_typed_or_pasted(typed, meant):
    assert ids(typed) == meant


@given(st.lists(st.text(min_size=1), min_size=1))
def test_any_ids_come_back_as_they_were(values):
    field = plan_fields.BASE_CASE[0]
    assert field.value(field.text(values)) == values


@pytest.mark.parametrize(("typed", "meant"), [("75", 75), (".5", 0.5), ("−3.1", -3.1), ("1E3", 1000), ("+2.", 2)])
def test_a_number_is_read(typed, meant):
    assert number(typed) == meant


@pytest.mark.parametrize("typed", ["0,8", "1,000", "1 000", "75 A", "nan", "1e999", "1_0", "٣"])
def test_what_might_be_misread_is_left_for_the_checks_to_refuse(typed):
    assert number(typed) == typed


@pytest.mark.parametrize(
    "request_",
    [
        severe(),
        severe(case="secure", name="Łódź, 'A'", load_scale=0.9, done={"branches": ["T6"]}, blocked_substations=["S2"]),
        severe(storm={"tpl007": "supplemental", "beta": 0.5, "by_latitude": True}),
        severe(storm={"level": "extreme", "rms_v_per_km": 6}, out_of_service={"generators": ["G7"]}),
        severe(
            options={"ac_check": False, "outages": "none", "ramp_fraction": 0, "slack_penalty": 1e-3, "max_steps": 0}
        ),
        severe(case="blockers", options={"max_blockers": 2, "blocker_candidates": ["S2", "S3"]}),
        severe(case="evaluate", plan={}),
        severe(case="evaluate", plan={"open_branches": ["L9"], "generators": [{"id": "G7", "on": False}]}),
    ],
)
@pytest.mark.parametrize("keeps_as_given", [True, False], ids=["stored today", "stored by 0.2.0"])
def test_solving_again_with_no_change_asks_for_the_same(request_, keeps_as_given):
    form = again(request_, keeps_as_given)
    assert resolve_scenario(form.request(), find_bundled).scenario == resolve_scenario(request_, find_bundled).scenario


def again(request, keeps_as_given=True):
    resolved = resolve_scenario(request, find_bundled)
    stored = resolved.scenario.model_dump() | {"as_given": resolved.as_given if keeps_as_given else {}}
    return PlanForm.again(StoredScenario(**stored, id="a", study_id=None, created_at=datetime.now(UTC)), [])


SCHEMA = Scenario.model_json_schema()
AWKWARD = ["", " a", "a\nb", "[]", '"a"', '""', "null", "12", "a, b", "a = 1", "all", "\x85"]


def values_for(rule):
    """From the schema, so that a field which is added later is tried too."""
    if "$ref" in rule:
        return values_for(SCHEMA["$defs"][rule["$ref"].rpartition("/")[2]])
    if "anyOf" in rule:
        return st.one_of(map(values_for, rule["anyOf"]))
    if "enum" in rule or "const" in rule:
        return st.sampled_from(rule.get("enum") or [rule["const"]])
    low, high = rule.get("minimum", rule.get("exclusiveMinimum", 0)), rule.get("maximum", rule.get("exclusiveMaximum"))
    match rule["type"]:
        case "object":
            fields = {name: values_for(each) for name, each in rule.get("properties", {}).items() if name != "grid"}
            required = {name: fields.pop(name) for name in rule.get("required", [])}
            return st.fixed_dictionaries(required, optional=fields)
        case "array":
            return st.lists(values_for(rule["items"]), max_size=3)
        case "string":
            return st.sampled_from(AWKWARD) | st.text(max_size=8)
        case "number":
            return st.floats(low, high, allow_infinity=False)
        case "integer":
            return st.integers(low, high)
    return st.booleans() if rule["type"] == "boolean" else st.none()


def without_faults(request):
    """Each field that has a fault is left out. None if no valid request is left."""
    while faults := salvage(Scenario, request)[1]:
        *parents, last = faults[0].pointer.split("/")[1:3]
        holder = request[parents[0]] if parents else request
        if not isinstance(holder, dict) or last not in holder:
            holder, last = request, parents[0] if parents else last
        if last not in holder or (holder is request and last in ("storm", "grid_id")):
            return None
        del holder[last]
    return request


@settings(max_examples=100, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(values_for(SCHEMA))
def test_any_valid_request_survives_the_form_and_a_browser(drawn):
    request = without_faults(drawn | {"grid_id": drawn.get("grid_id") or "g"})
    assume(request)
    scenario = Scenario.model_validate(request)
    form = PlanForm.holding(scenario.model_dump(mode="json", exclude_defaults=True))
    assert all(text.isprintable() for text in form.typed.values())  # A browser changes line ends.
    form.check([])
    assert Scenario.model_validate(PlanForm.of(form.typed).request()) == scenario


@pytest.mark.parametrize(
    "later", [{"new": {"a": [1]}}, {"options": {"new": 0, "max_steps": 2}}, {"storm": {"level": "severe", "new": True}}]
)
def test_a_field_with_no_control_is_kept(later):
    request = {"grid_id": "g", "storm": {"level": "severe"}, "case": "robust"} | later
    assert PlanForm.of(PlanForm.holding(request).typed).request() == request


@pytest.mark.parametrize("keeps_as_given", [True, False], ids=["stored today", "stored by 0.2.0"])
def test_the_latitude_stays_for_another_level_an_event_or_a_procedure(keeps_as_given):
    typed = again(severe(storm={"level": "severe", "geomagnetic_latitude_deg": 48}), keeps_as_given).typed
    at_48 = {"geomagnetic_latitude_deg": 48}
    level = PlanForm.of(typed | {"storm": "level", "level.level": "extreme"})
    assert level.request()["storm"] == {"level": "extreme", **at_48}
    event = PlanForm.of(typed | {"storm": "nerc", "nerc.beta": "1"})
    assert event.request()["storm"] == {"tpl007": "benchmark", "beta": 1, **at_48}
    levels = PlanForm.of(typed | {"level1.storm": "extreme", "level2.storm": "8"}).request()["levels"]
    assert [each["storm"] for each in levels] == [{"level": "extreme", **at_48}, {"peak_v_per_km": 8}]


def test_a_level_follows_another_grid_and_another_case_gets_its_own_defaults():
    typed = again({"grid_id": "epri21-quebec", "storm": {"level": "severe"}}).typed
    changed = {"grid_id": "other", "case": "robust"}
    assert PlanForm.of(typed | changed).request() == {"storm": {"level": "severe"}, **changed}


def test_a_plan_to_evaluate_has_every_kind_of_action():
    typed = {"case": "evaluate", "plan.close_branches": "L1", "plan.start": "G2", "plan.stop": "G1"}
    typed |= {"plan.shunts": "C 1 = 50, R=2=-7.5", "plan.generators": '[{"id": "G3", "voltage_pu": 1.02}]'}
    assert PlanForm.of(typed).request()["plan"] == {
        "close_branches": ["L1"],
        "shunts": [{"id": "C 1", "mvar": 50}, {"id": "R=2", "mvar": -7.5}],
        "generators": [{"id": "G1", "on": False}, {"id": "G2", "on": True}, {"id": "G3", "voltage_pu": 1.02}],
    }


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("0.8,0.9,1", [0.8, 0.9, 1]), ("1,0.9", [1, 0.9]), ("7, 5", [7, 5]), ("0,9", ["0,9"]), ("1; 0,9", ["0,9"])],
)
def test_a_comma_that_may_be_a_decimal_one_parts_no_list(typed, meant):
    assert plan_fields.LOADS.value(typed) == meant


def test_only_the_chosen_storm_and_case_are_sent():
    typed = {"storm": "field", "field.peak_v_per_km": "3", "nerc.beta": "1", "plan.open_branches": "L1", "grid_id": "g"}
    assert PlanForm.of(typed).request() == {"grid_id": "g", "storm": {"peak_v_per_km": 3}, "case": "secure"}


@given(st.text())
def test_in_the_command_what_was_typed_stays_one_printable_argument(name):
    form = PlanForm.of({"name": name, "grid_id": "g"})
    command = form.command(Curl("http://localhost", needs_key=True))
    *start, body = shlex.split(command)
    assert start == ["curl", "http://localhost/scenarios", "-H", "Authorization: Bearer $STORMSWITCH_API_KEY", "-d"]
    assert json.loads(body) == form.request()
    assert command.isprintable()


@pytest.mark.parametrize("model", ["A", {"currents_a": [0, 10], "steady_rises_k": [0, 20], "heating_tau_s": 240}])
def test_a_field_that_takes_a_name_or_an_object_keeps_either(model):
    (field,) = (each for each in plan_fields.MORE if each.pointer == "/options/thermal_model")
    assert field.value(field.text(model)) == model
