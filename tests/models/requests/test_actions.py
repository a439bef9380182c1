"""Contingencies, what is available, and plans that close, start and set shunts, as requests give them."""

import json

import pytest

from models.bundled import find_bundled
from models.requests.assessment import Subject, resolve_assessment
from models.requests.scenario import Resolver, resolve_scenario
from models.requests.study import expand_study
from models.schema.grid import Grid
from models.schema.limits import MAX_CONTINGENCIES
from models.schema.pointers import with_value
from models.schema.problem import Problem
from models.schema.result import Plan, Result
from tests.support.faults import faults_of
from tests.support.grids import generator, line, small_grid

TOWER = {"id": "Tower", "branches": ["L1", "L2"], "generators": [], "shunts": []}
WHOLE_PLAN = {
    "close_branches": ["L3", "L3"],
    "shunts": [{"id": "C1", "mvar": 20.0004}, {"id": "SVC", "mvar": 0}],
    "generators": [{"id": "G2", "dispatch_mw": 60, "voltage_pu": 1.02}],
}


def grid():
    data = small_grid()
    data["lines"].append(line("L3", "2", "3", in_service=False))
    data["generators"].append(generator("G2", "4", in_service=False))
    data["shunts"] = [
        {"id": "C1", "bus": "4", "mvar": 5, "min_mvar": 0, "max_mvar": 20, "steps_mvar": [0, 10, 20]},
        {"id": "SVC", "bus": "3", "mvar": 0, "min_mvar": -50, "max_mvar": 50},
    ]
    return data


def request(**changes):
    return {"grid": grid(), "storm": {"peak_v_per_km": 1}, "case": "secure"} | changes


def evaluating(options=None, **plan):
    return request(case="evaluate", plan=plan, options=options or {})


def resolve(data):
    return resolve_scenario(data, find_bundled)


def assessing(**changes):
    return resolve_assessment(Grid.model_validate(grid()), {"field": {"east_v_per_km": 1}} | changes)


BAD_CONTINGENCIES = [
    ("n-1", "", 'No contingency list has the id "n-1". Give "all"'),
    (TOWER, "", 'contingencies must be a list or "all", not'),
    (None, "", 'contingencies must be a list or "all", not null.'),
    (["L1"], "/0", 'contingencies[0] must be a JSON object, not "L1".'),
    ([{"id": "A"}], "/0", 'Contingency "A": nothing trips.'),
    ([{"branches": ["L1"]}], "/0/id", "id is missing"),
    ([TOWER, TOWER], "/1/id", 'Contingency "Tower": the id is repeated, from contingencies/0.'),
    ([TOWER | {"branch": []}], "/0/branch", 'Did you mean "branches"?'),
    ([TOWER | {"branches": "L1"}], "/0/branches", 'Contingency "Tower": branches must be a list'),
    ([TOWER | {"branches": ["L1", "L9"]}], "/0/branches/1", 'Contingency "Tower": "L9" is not a line or transformer'),
    ([TOWER | {"generators": ["L1"]}], "/0/generators/0", '"L1" is not a generator'),
    ([TOWER | {"shunts": ["c1"]}], "/0/shunts/0", '"c1" is not a switched shunt of the grid. Did you mean "C1"?'),
    pytest.param(
        [TOWER] * (MAX_CONTINGENCIES + 1),
        "",
        "has 200,001 items, and must have at most 200,000.",
        marks=pytest.mark.slow,
    ),
]


@pytest.mark.parametrize(("value", "pointer", "detail"), BAD_CONTINGENCIES, ids=range(len(BAD_CONTINGENCIES)))
def test_bad_contingencies(value, pointer, detail):
    for found in (faults_of(resolve, request(contingencies=value)), faults_of(lambda: assessing(contingencies=value))):
        assert list(found) == [f"/contingencies{pointer}"]
        assert detail in found[f"/contingencies{pointer}"]


@pytest.mark.parametrize(
    ("data", "pointer", "detail"),
    [
        (request(available={"branches": ["L9"]}), "/available/branches/0", '"L9" is not a line or transformer'),
        (request(available={"generators": ["G2", "G1"]}), "/available/generators/1", 'Generator "G1" is in service.'),
        (request(available={"branches": ["L1"]}, done={"branches": ["L1"]}), "/available/branches/0", "is in done"),
        (request(options={"keep_fixed": ["C2"]}), "/options/keep_fixed/0", '"C2" is not a switched shunt'),
        (evaluating(close_branches=["L9"]), "/plan/close_branches/0", '"L9" is not a line or transformer'),
        (evaluating(close_branches=["L1"]), "/plan/close_branches/0", "which is in service"),
        (evaluating(close_branches=["L3"], open_branches=["L3"]), "/plan/close_branches/0", "and also opens it"),
        (evaluating(shunts=[{"id": "C2", "mvar": 0}]), "/plan/shunts/0/id", '"C2" is not a switched shunt'),
        (evaluating(shunts=[{"id": "C1", "mvar": 0}] * 2), "/plan/shunts/1/id", "the id is repeated"),
        (evaluating(shunts=[{"id": "C1"}]), "/plan/shunts/0/mvar", "mvar is missing"),
        (evaluating(shunts=[{"id": "SVC", "mvar": 51}]), "/plan/shunts/0/mvar", "must be from -50 to 50"),
        (evaluating(shunts=[{"id": "C1", "mvar": 14}]), "/plan/shunts/0/mvar", "steps_mvar, such as 10 or 20, not 14."),
        (evaluating({"keep_fixed": ["C1"]}, shunts=[{"id": "C1", "mvar": 0}]), "/plan/shunts/0/mvar", "keep_fixed"),
        (evaluating(generators=[{"id": "G2", "setpoint_mw": 1}]), "/plan/generators/0/setpoint_mw", "from 50 to 600"),
        (evaluating({"max_steps": 2}, **WHOLE_PLAN), "/plan", "options.max_steps is 2, and the plan has 3."),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("/") else "",
)
def test_a_bad_action(data, pointer, detail):
    found = faults_of(resolve, data)
    assert list(found) == [pointer]
    assert detail in found[pointer]


@pytest.mark.parametrize("data", [request(available={"branches": ["L3"]}), evaluating(close_branches=["L3"])])
def test_a_branch_that_may_return_must_be_solvable(data):
    assert resolve(with_value(request(), "/grid/lines/2/b_pu", 1e8))
    assert list(faults_of(resolve, with_value(data, "/grid/lines/2/b_pu", 1e8))) == ["/grid/lines/2/b_pu"]


def test_the_problem_has_what_is_available_and_what_may_trip():
    available = {"branches": ["L3", "L1", "L3"], "generators": ["G2"]}
    resolved = resolve(request(available=available, out_of_service={"branches": ["L1"]}, contingencies=[TOWER]))
    problem = resolved.problem
    assert (problem.available.branches, problem.available.generators, problem.notes) == (["L3", "L1"], ["G2"], [])
    assert [each.model_dump() for each in problem.contingencies] == [TOWER]
    assert resolve(json.loads(resolved.scenario.model_dump_json())) == resolved
    assert Problem.model_validate_json(problem.model_dump_json()) == problem
    assert resolve(request()).problem.contingencies == "all"


def test_only_a_secure_plan_uses_what_is_available():
    (note,) = resolve(request(case="robust", available={"generators": ["G2"]})).problem.notes
    assert (note.code, note.ids) == ("available_without_effect", ["G2"])


@pytest.mark.parametrize(("case", "codes"), [("secure", []), ("robust", ["gic_penalty_without_limit"])])
def test_in_a_secure_plan_every_transformer_has_a_limit(case, codes):
    notes = resolve(request(case=case, options={"gic_penalty_per_a": 5})).problem.notes
    assert [note.code for note in notes] == codes


def test_a_plan_keeps_every_kind_of_action():
    options = {"max_steps": 3, "keep_fixed": ["SVC"]}
    for plan in (resolve(evaluating(options, **WHOLE_PLAN)).problem.plan, assessing(plan=WHOLE_PLAN).plan):
        assert (plan.close_branches, [(each.id, each.mvar) for each in plan.shunts]) == (["L3"], [("C1", 20)])
        assert [(g.id, g.on, g.dispatch_mw, g.voltage_pu) for g in plan.generators] == [("G2", True, 60, 1.02)]


def test_a_plan_may_leave_a_unit_at_an_output_outside_its_limits():
    data = with_value(evaluating(generators=[{"id": "G1", "setpoint_mw": 10}]), "/grid/generators/0/output_mw", 10)
    assert resolve(data).problem.plan.generators[0].setpoint_mw == 10


def test_an_assessment_has_only_the_contingencies_that_it_asks_for():
    assert assessing().problem.contingencies == []
    assert assessing(contingencies="all").problem.contingencies == "all"
    assert assessing(contingencies=[TOWER]).problem.contingencies[0].branches == ["L1", "L2"]


def test_an_assessment_cannot_open_what_its_plan_closes():
    found = faults_of(lambda: assessing(open_branches=["L3"], plan={"close_branches": ["L3"]}))
    assert "which the plan closes" in found["/open_branches/0"]


def test_a_results_assessment_has_no_contingencies():
    resolved = resolve(request(contingencies=[TOWER]))
    result = Result.model_construct(plan=Plan(open_branches=[], generators=[]), ac_check=None)
    assert Subject.of_result(resolved.problem, resolved.scenario, result).problem.contingencies == []


def test_a_study_sweeps_contingencies():
    study = {"base": request(), "sweep": [{"pointer": "/contingencies", "values": ["all", [TOWER], []]}]}
    assert len(expand_study(study, Resolver(find_bundled)).rows) == 3
