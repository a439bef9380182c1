"""The fields of the TPL-007 page and of the replay page. Their names are those pages' query parameters."""

from dataclasses import replace
from typing import get_args

from app.reports import plan_fields as plan
from app.reports.contingency_lists import IN_TPL007
from app.reports.fields import Field, field_at
from models.requests.assessment import AS_IN_A_SCENARIO
from models.schema.assessment import AssessmentRequest
from models.schema.replay import ReplayRequest
from models.schema.thermal import EpriModel

_BASE_CASE = [
    replace(each, hint=plan.IDS) if each.kind == "ids" else each
    for each in plan.BASE_CASE
    if each.pointer.split("/")[1] in AS_IN_A_SCENARIO
]
_OPENED = field_at("/open_branches", "Branches to open", plan.IDS, model=AssessmentRequest)

PLACE = [replace(each, name=each.pointer.split("/")[-1]) for each in (*plan.EARTH, *plan.PLACE, plan.BY_LATITUDE)]
GRID_IN_TPL007 = [
    *_BASE_CASE,
    _OPENED,
    IN_TPL007,
    field_at("/min_voltage_pu", "Least voltage, pu", "Blank: each bus's own limit.", model=AssessmentRequest),
    field_at("/max_voltage_pu", "Most voltage, pu", "Blank: each bus's own limit.", model=AssessmentRequest),
]


def _of_a_replay(pointer: str, label: str, hint: str) -> Field:
    return field_at(pointer, label, hint, model=ReplayRequest)


RECORD = replace(_of_a_replay("/record_id", "Record", ""), kind="choice")
REPLAY = [
    RECORD,
    _of_a_replay("/peak_v_per_km", "Scale it to a peak, V/km", "Blank: as recorded."),
    _of_a_replay("/hot_spot_limit_c", "Hot-spot limit, °C", "Blank: 200, or 180 for EPRI's models D and E."),
    replace(
        _of_a_replay("/thermal_model", "Thermal model", "One of EPRI's. Blank: the hotter of A and B."),
        choices={model: model for model in get_args(EpriModel)},
    ),
    _of_a_replay("/transformers", "Only these transformers", "Blank: all."),
]
OUTAGES = [each for each in _BASE_CASE if each.pointer.startswith(("/out_of_service/", "/done/"))]
PLAN_TO_REPLAY = [_OPENED, _of_a_replay("/blocked_substations", "Substations to block", plan.IDS)]
GRID_IN_A_REPLAY = [*PLAN_TO_REPLAY, *OUTAGES]
