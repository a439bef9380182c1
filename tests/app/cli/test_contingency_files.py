import json

import pytest

from tests.support.change_scripts import RawCase
from tests.support.grid_files import psse

CON = "CONTINGENCY bank\nREMOVE SWSHUNT FROM BUS 4\nEND\nCONTINGENCY load\nSET BUS 4 LOAD TO 0 MW\nEND\nEND\n"
REQUEST = {"storm": {"peak_v_per_km": 0.1}, "case": "evaluate", "plan": {"close_branches": ["2-3-2"]}}
REQUEST |= {"options": {"vertex_step_deg": 90}}
LIST = ["--contingencies", "ours.con"]


@pytest.fixture
def files(tmp_path):
    for name, content in [*psse().encoded(), ("ours.con", CON.encode())]:
        (tmp_path / name).write_bytes(content)
    return [name for name, _ in psse().texts]


def test_a_solve_takes_a_list_and_saves_its_scripts(stormswitch, where, files, tmp_path):
    grid, saved = ["--grid", files[0], "--grid", files[1]], ["--changes", "plan.py", "--changes", "plan.aux"]
    run = stormswitch("solve", REQUEST, *grid, *LIST, *saved, "--json", *where)
    result = json.loads(run.out)
    assert (run.code, result["outage_summary"]["count"], "(load): left out" in run.err) == (0, 1, True)
    assert any("(load): left out" in reason for reason in result["verdict_reasons"])
    for name, apply in (("plan.py", RawCase.run_psse), ("plan.aux", RawCase.run_powerworld)):
        case = RawCase(psse().text(".raw"))
        apply(case, (tmp_path / name).read_text())
        assert ("line", "2-3-2", "STAT", 1) in case.changed


def test_a_procedure_saves_a_script_for_each_plan(stormswitch, files, tmp_path):
    levels = [{"name": str(peak), "storm": {"peak_v_per_km": peak}, "when": {"g_at_least": peak}} for peak in (1, 2)]
    asked = {"base": {"options": {"work_limit": 1}}, "levels": levels}, "--grid", files[0], "--grid", files[1]
    run = stormswitch("procedure", *asked, "--changes", "level.aux")
    assert run.code == 0, run.err
    assert sorted(path.name for path in tmp_path.glob("level*")) == ["level-1.aux", "level-2.aux"]
    assert "level 2 at load" in (tmp_path / "level-2.aux").read_text()
    assert stormswitch("procedure", *asked, "--changes", "level.idv").code == 2


def test_a_study_takes_one_for_its_inline_grid(stormswitch, files):
    study = {"base": REQUEST | {"grid": psse().grid.model_dump()}, "sweep": [{"pointer": "/load_scale", "values": [1]}]}
    run = stormswitch("study", study, *LIST)
    assert (run.code, "Read 1 contingency from ours.con" in run.err) == (0, True)


def test_an_assessment_and_the_page_for_tpl007_take_one(stormswitch, files, tmp_path):
    found = json.loads(stormswitch("assess", *files, "--peak", 0.1, *LIST, "--json").out)
    assert ([each["id"] for each in found["contingencies"]], found["verdict"]) == (["bank"], "review")
    assert stormswitch("tpl007", *files, "--beta", 0.1, *LIST, "--report", "page.html").code == 0
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count(">shunt 4-1<") == 2


def test_another_grids_list_and_an_unknown_kind_of_script_are_refused(stormswitch, where, files):
    request = {"grid_id": "epri21-quebec", "storm": {"level": "severe"}}
    run = stormswitch("solve", request, *LIST, *where)
    assert (run.code, "another grid's list" in run.err) == (2, True)
    assert stormswitch("solve", request, "--changes", "plan.idv").code == 2


def test_planning_again_takes_a_list_and_hands_on_what_it_left_out(stormswitch, where, files, tmp_path):
    request, flags = REQUEST | {"grid": psse().grid.model_dump()}, []
    for more in [], LIST, []:
        run = stormswitch("solve", request, *flags, *more, "--json", *where)
        assert run.code == 0, run.err
        assert any("(load): left out" in reason for reason in json.loads(run.out)["verdict_reasons"]) == bool(flags)
        (tmp_path / "earlier.json").write_text(run.out)
        request, flags = REQUEST, ["--after", "earlier.json", "--steps-done", "0"]


def test_every_level_of_a_procedure_says_what_its_list_left_out(stormswitch, files):
    levels = [{"name": f"G{g}", "storm": {"peak_v_per_km": g / 10}, "when": {"g_at_least": g}} for g in (1, 2)]
    options = REQUEST["options"] | {"max_steps": 0, "max_generator_moves": 0}
    request = {"base": {"grid": psse().grid.model_dump(), "options": options}, "levels": levels}
    results = json.loads(stormswitch("procedure", request, *LIST, "--json").out)["results"].values()
    assert ["(load): left out" in " ".join(each["verdict_reasons"]) for each in results] == [True, True]
