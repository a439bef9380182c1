"""The fields of the form that asks for a plan, in their groups. A field that none has goes in MORE, by itself."""

from dataclasses import replace
from typing import get_args

from app.reports.contingency_lists import IN_A_PLAN
from app.reports.fields import Field, field_at, pointers_in
from models.schema.problem import DEFAULT_MAX_BLOCKERS, SECURE_DEFAULTS
from models.schema.procedure import g_in_words
from models.schema.scenario import Scenario
from models.schema.storm import DEFAULT_MARGIN
from models.schema.storm_names import DEFAULT_EPOCH_YEAR, EarthModel, with_region

IDS = "Ids, with commas between."

GRID = field_at("/grid_id", "Grid", "")
NAME = field_at("/name", "Name", "For the list and the report.")
_CASE_WORDS = {
    "secure": "secure: a few steps that keep the security rules",
    "robust": "robust: the relaxed optimum, which may break them",
    "evaluate": "evaluate: judge a plan of yours",
    "blockers": "blockers: where to put neutral blockers",
    "no_switching": "no_switching: only set the generators",
    "mean": "mean: for the mean field alone",
    "mean_plan": "mean_plan: that plan, in the worst distribution",
}
CASE = field_at("/case", "What to solve", "", choices=_CASE_WORDS, required=True)


def _storm(kind: str, field: str, label: str, hint: str = "", *, required: bool = False) -> Field:
    return field_at(f"/storm/{field}", label, hint, name=f"{kind}.{field}", required=required)


EARLIER_STORM = Field("earlier.storm", "/storm", "json", "The storm, in JSON", required=True)
RECORD = replace(_storm("record", "record_id", "Record", required=True), kind="choice")
MEASURED = _storm(
    "monitors",
    "measured",
    "Neutral currents, in JSON",
    'Such as [{"substation": "S2", "neutral_a": -74}]',
    required=True,
)
EARTH = [
    replace(
        _storm("nerc", "earth_model", "Earth model"), choices={each: with_region(each) for each in get_args(EarthModel)}
    ),
    _storm("nerc", "beta", "Or its β"),
]
BY_LATITUDE = _storm("nerc", "by_latitude", "Each line's own α")
# Only the chosen kind's fields are sent. The first tells the kind.
STORMS: dict[str, tuple[str, list[Field]]] = {
    "earlier": ("As before", [EARLIER_STORM]),
    "level": (
        "A level",
        [
            _storm(
                "level",
                "level",
                "Level",
                "The paper's, by Dst: from −100, −200 and −300 nT. It is not NOAA's G scale.",
                required=True,
            )
        ],
    ),
    "field": (
        "In V/km",
        [
            _storm("field", "peak_v_per_km", "Peak, V/km", required=True),
            _storm("field", "mean_east_v_per_km", "Mean east, V/km", "Both means, or neither."),
            _storm("field", "mean_north_v_per_km", "Mean north, V/km"),
        ],
    ),
    "nerc": ("NERC TPL-007", [_storm("nerc", "tpl007", "Event", required=True), *EARTH, BY_LATITUDE]),
    "monitors": (
        "Monitors",
        [MEASURED, _storm("monitors", "margin", "Margin", f"Blank: {DEFAULT_MARGIN} times their field.")],
    ),
    "record": (
        "A record",
        [RECORD, _storm("record", "peak_v_per_km", "Scale it to a peak, V/km", "Blank: as recorded.")],
    ),
}
# These belong to the grid, so they stay whichever level or event is chosen.
KINDS_WITH_A_PLACE = ("level", "nerc")
PLACE = [
    field_at(
        "/storm/geomagnetic_latitude_deg",
        "Latitude, °",
        "Geomagnetic. Blank: where the storm is strongest over the grid.",
    ),
    field_at(
        "/storm/epoch_year", "Or the dipole's year", f"It gives the grid's latitudes. Blank: {DEFAULT_EPOCH_YEAR}."
    ),
]
THRESHOLD = field_at("/storm/screening_threshold_a", "Screening threshold, A per phase", "Blank: NERC's.")
OF_ANY_STORM = [
    field_at("/storm/rms_v_per_km", "RMS, V/km", "Blank: a record's own, or else up to the peak."),
    THRESHOLD,
    field_at("/storm/description", "Description", "Blank: where its figures came from."),
]

BASE_CASE = [
    field_at("/out_of_service/branches", "Branches out of service", IDS),
    field_at("/out_of_service/generators", "Generators out of service", IDS),
    field_at("/load_scale", "Load scale", "Times the grid's own load."),
    field_at("/done/branches", "Opened by an earlier plan", "The restoration closes them."),
    field_at("/done/generators", "Stopped by an earlier plan", "The restoration starts them."),
    field_at("/blocked_substations", "Substations with a blocker", IDS),
]
AFTER = [
    field_at("/after/result_id", "After the result", "Its id. Blank: start from the grid as given."),
    field_at("/after/steps_done", "Its steps that are done", "How many, or all."),
    field_at("/after/final_orders_done", "Its final orders are done", "Blank: they are, once its last step is."),
    field_at("/after/keep_steps", "Undo none of its steps", ""),
]
READINGS = [
    field_at("/operating_point/generators", "Generators, in JSON", "Each with id, output_mw and voltage_pu."),
    field_at("/operating_point/buses", "Loads, in JSON", "Each with id, pd_mw and qd_mvar."),
    field_at("/operating_point/shunts", "Shunts, in JSON", "Each with id and mvar."),
]
AVAILABLE = [
    field_at("/available/branches", "Branches that may return", "They are out now, and a secure plan may close them."),
    field_at("/available/generators", "Generators that may start", "Or synchronous condensers. They are out now."),
]


def _size(option: str, label: str) -> Field:
    return field_at(f"/options/{option}", label, f"Blank: {SECURE_DEFAULTS[option]} in a secure plan.")


LIMITS = [
    *AVAILABLE,
    field_at("/options/keep_closed", "Branches that must stay closed", IDS),
    field_at("/options/must_run", "Generators that must run", IDS),
    field_at("/options/keep_fixed", "Shunts that must stay as they are", IDS),
    field_at(
        "/options/reactive_allowance_mvar",
        "Reactive allowance, MVAr",
        "What you can absorb with reactors and taps that the grid doesn't list.",
    ),
    _size("max_steps", "Most steps"),
    _size("max_generator_moves", "Most generators with an order"),
    _size("max_voltage_change_pu", "Most schedule change, pu"),
    field_at("/options/gic_limit_a", "GIC limit, A per phase", "Blank: NERC's threshold in a secure plan."),
    field_at("/options/hot_spot_limit_c", "Or a hot-spot limit, °C", "With a record as the storm."),
    field_at("/options/time_limit_s", "Time to search, s", "You can cancel sooner."),
]
GENERATORS = field_at(
    "/plan/generators", "Its other orders, in JSON", 'Such as [{"id": "G1", "dispatch_mw": 400, "voltage_pu": 1.03}]'
)
# Whether their generators run. They join the list above.
SWITCHED_GENERATORS = {
    False: Field("plan.stop", GENERATORS.pointer, "ids", "Generators that it stops", IDS),
    True: Field("plan.start", GENERATORS.pointer, "ids", "Generators that it starts", IDS),
}
# Sent only with their case.
OF_A_CASE = {
    "blockers": [
        field_at("/options/max_blockers", "Most blockers", f"Blank: {DEFAULT_MAX_BLOCKERS}."),
        field_at("/options/blocker_candidates", "Substations that may have one", "Blank: all."),
        field_at(
            "/options/blocker_objective",
            "What they lower",
            "Amperes over the limit. Lowering their sum can raise the worst transformer's.",
            choices={"sum": "the sum over the transformers", "worst": "the worst transformer's"},
        ),
    ],
    "evaluate": [
        field_at("/plan/open_branches", "Branches that it opens", IDS),
        field_at("/plan/close_branches", "Branches that it closes", IDS),
        replace(field_at("/plan/shunts", "Shunts that it sets, MVAr", "Such as C1 = 50, R2 = 0"), kind="shunts"),
        GENERATORS,
    ],
}
_LEVEL_STORM = "A peak in V/km, or a level of the paper's (by Dst)."
_G_SCALES = {str(g_scale): g_in_words(g_scale) for g_scale in range(1, 6)}
# A procedure's levels. Each field's pointer is within its level.
LEVELS = [
    [
        Field(f"level{number}.name", "/name", "text", f"Level {number}", "Its name.", str(number)),
        Field(f"level{number}.storm", "/storm", "number", f"Storm {number}", _LEVEL_STORM, required=True),
        Field(f"level{number}.g", "/when/g_at_least", "number", f"Trigger {number}, by NOAA", choices=_G_SCALES),
        Field(f"level{number}.a", "/when/neutral_a_at_least", "number", f"Trigger {number}, A", "In any neutral."),
    ]
    for number in range(1, 5)
]
LOADS = Field("load_scales", "/load_scales", "numbers", "Load scales", "Such as 0.9, 1, in place of the one above.")
OF_A_PROCEDURE = [*(each for level in LEVELS for each in level), LOADS]

_PLACED = {
    each.pointer
    for group in ([GRID, NAME, CASE, IN_A_PLAN], BASE_CASE, AFTER, READINGS, LIMITS, *OF_A_CASE.values())
    for each in group
}
MORE = [
    field_at(pointer) for pointer in pointers_in(Scenario, skipped=("grid", "storm", "done")) if pointer not in _PLACED
]
REST = Field("rest", "", "json", "Other fields, in JSON", "What the request has that no field here sends.")

ALWAYS = [NAME, GRID, IN_A_PLAN, *BASE_CASE, *AFTER, *READINGS, CASE, *LIMITS, *MORE]
ALL = [
    *ALWAYS,
    *(each for _, fields in STORMS.values() for each in fields),
    *(each for fields in OF_A_CASE.values() for each in fields),
    *(*PLACE, *OF_ANY_STORM, *SWITCHED_GENERATORS.values(), *OF_A_PROCEDURE, REST),
]
