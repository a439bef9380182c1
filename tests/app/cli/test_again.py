"""Planning again, and monitors, from the command line."""

import json
from pathlib import Path

import pytest

from tests.models.test_planning_again import NO_ACTION, OPTIONS, STORM, grid

FIRST = {"storm": STORM, "case": "evaluate", "plan": {"open_branches": ["L1", "L2"]}, "options": OPTIONS}


def test_a_plan_goes_on_from_a_saved_result_and_a_file_of_readings(stormswitch, where):
    Path("first.json").write_text(stormswitch("solve", FIRST, "--grid", grid(), "--json", *where).out)
    Path("now.csv").write_text("generator;voltage_pu\nG1;1,04\n\nsubstation;neutral_a\nS1;10\nS2;-8\n")
    flags = "--after", "first.json", "--steps-done", "1", "--readings", "now.csv", "--monitors", "now.csv"
    run = stormswitch("solve", {"options": NO_ACTION}, *flags, "--json", "--runbook", "runbook.txt", *where)
    taken, result = json.loads(Path("first.json").read_text())["switching"][0]["id"], json.loads(run.out)
    assert [step["id"] for step in result["way_back"]["steps"]] == [taken]
    assert result["plan"]["generators"][0]["present_voltage_pu"] == 1.04
    assert "2 monitors imply" in " ".join(Path("runbook.txt").read_text().split())
    if not where:
        Path("second.json").write_text(run.out)
        assessed = json.loads(stormswitch("assess", grid(), "--plan", "second.json", "--json").out)
        assert assessed["storm"]["peak_v_per_km"] == result["scenario"]["storm"]["peak_v_per_km"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--steps-done", "1"], "with --after"),
        (["--after", "none.json"], "Cannot read none.json"),
        (["--after", {"id": "1"}], "with --url"),
        (["--after", {"status": "succeeded"}], "lacks its scenario"),
    ],
)
def test_an_earlier_result_that_is_not_at_hand_is_refused(stormswitch, flags, words):
    run = stormswitch("solve", {"storm": STORM}, *flags)
    assert (run.code, words in run.err) == (2, True)


@pytest.mark.parametrize("command", [["solve", {"storm": STORM}], ["estimate", "epri21-quebec"]])
def test_the_faults_of_a_damaged_earlier_result_are_laid_at_its_flag(stormswitch, command):
    Path("monitors.csv").write_text("substation,neutral_a\nS6,300\n")
    run = stormswitch(*command, "--monitors", "monitors.csv", "--after", {"plan": {}, "scenario": {"storm": 3}})
    assert (run.code, {line.partition(":")[0] for line in run.err.splitlines()}) == (2, {"--after"})


def test_estimate_names_a_reading_that_disagrees(stormswitch):
    screened = json.loads(stormswitch("screen", "epri21-quebec", "--east", "2", "--json").out)
    rows = (f"{each['id']},{each['ground_a'] * (-1 if each['id'] == 'S4' else 1)}" for each in screened["substations"])
    Path("monitors.csv").write_text("\n".join(["substation,neutral_a", *rows]))
    run = stormswitch("estimate", "epri21-quebec", "--monitors", "monitors.csv")
    assert "Plan for a peak of 3 V/km" in run.out
    assert [line.split()[1] for line in run.out.splitlines() if line.endswith("disagrees")] == ["S4"]
    Path("monitors.csv").write_text("substation,neutral_a\nS6,300\n")
    run = stormswitch("estimate", "epri21-quebec", "--monitors", "monitors.csv")
    assert (run.code, run.err.startswith("--monitors: These readings cannot fix")) == (2, True)
