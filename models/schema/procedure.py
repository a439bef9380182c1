"""A procedure: rising storm levels, each with what triggers it and a plan for each load. And a check against it."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from models.schema.base import Id, Input, Note, Output, Positive, Real, Text, given, whole_as_int, with_examples
from models.schema.faults import Fault, fault_at, shown
from models.schema.limits import MAX_LEVELS, MAX_LOAD_SCALES
from models.schema.references import entries
from models.schema.result import ResultWithScenario, Status
from models.schema.scenario import Scenario
from models.schema.security import ActionName, Redispatch, Verdict
from models.schema.storm import Measurements, Storm

_G_WORDS = ("none", "minor", "moderate", "strong", "severe", "extreme")


def g_in_words(g_scale: int) -> str:
    """The paper's levels have three of the same names."""
    return f"G{g_scale} ({_G_WORDS[g_scale]}) on NOAA's scale"


def in_utc(moment: datetime) -> datetime:
    if not 1900 < moment.year < 3000:
        raise ValueError("a time between the years 1900 and 3000")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def time_in_words(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"


def _from_text(value: object) -> object:
    try:
        return value if isinstance(value, datetime) else datetime.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError('a time such as "2022-09-27T02:20:00Z"') from None


Time = Annotated[datetime, BeforeValidator(_from_text), AfterValidator(in_utc)]
GScale = Annotated[int, Field(strict=True, ge=1, le=5), BeforeValidator(whole_as_int)]
LoadScale = Annotated[Real, Field(ge=0, le=100)]


class Trigger(Input):
    """Give one, or both for either."""

    g_at_least: GScale | None = Field(None, description="On NOAA's G scale, by a warning or an alert in force.")
    neutral_a_at_least: Positive | None = Field(
        None, description="At any monitor, in either direction, the three phases together."
    )

    def conflicts(self) -> Iterator[Fault]:
        if not any(given(self, field) for field in Trigger.model_fields):
            yield fault_at((), "A level needs a trigger: g_at_least, neutral_a_at_least or both.")


class ProcedureLevel(Input):
    """A stage of readiness."""

    name: Id = Field(description="Your own name for it.")
    storm: Storm = Field(description="What its plans are for. Its peak must be above that of the level below.")
    when: Trigger = Field(description="What calls for it.")

    def conflicts(self) -> Iterator[Fault]:
        if getattr(getattr(self, "storm", None), "measured", None):
            yield fault_at(["storm", "measured"], "A level is planned beforehand. Give its storm as peak_v_per_km.")


class BaseScenario(Scenario):
    """A scenario in the case secure, whose storm each level gives."""

    storm: Storm | None = Field(None, description="Leave it out.")  # type: ignore[assignment]


class Procedure(Input):
    """An operating procedure. Each level's plan goes on from the one below at the same load, and undoes no step."""

    model_config = with_examples(
        {
            "base": {"name": "Storm procedure", "grid_id": "synthetic-north"},
            "load_scales": [0.9, 1],
            "levels": [
                {"name": "Alert", "storm": {"peak_v_per_km": 3}, "when": {"g_at_least": 3}},
                {"name": "Act", "storm": {"peak_v_per_km": 5}, "when": {"g_at_least": 4, "neutral_a_at_least": 150}},
            ],
        }
    )

    base: BaseScenario = Field(description="The base case, its contingencies and the options of every plan.")
    load_scales: list[LoadScale] = Field(
        default_factory=list, max_length=MAX_LOAD_SCALES, description="Left out: the base's load_scale."
    )
    levels: list[ProcedureLevel] = Field(min_length=1, max_length=MAX_LEVELS, description="The lowest first.")

    def conflicts(self) -> Iterator[Fault]:
        loads, names, highest = set(), set(), dict[str, float]()
        for index, load in entries(self, "load_scales"):
            if load in loads:
                yield fault_at(["load_scales", index], f"load_scales has {shown(load)} twice. Give it once.")
            loads.add(load)
        for index, level in entries(self, "levels"):
            if (name := getattr(level, "name", index)) in names:
                yield fault_at(["levels", index, "name"], f"Two levels have the name {shown(name)}. Rename one.")
            names.add(name)
            for field in Trigger.model_fields:
                if (value := getattr(getattr(level, "when", None), field, None)) is None:
                    continue
                if value < highest.get(field, 0):
                    detail = f"{field} is {shown(value)}, and a level below has {shown(highest[field])}. Levels rise."
                    yield fault_at(["levels", index, "when", field], detail)
                highest[field] = value


class ProcedureRow(Output):
    """One level at one load, and its result so far."""

    level: str
    load_scale: float
    result_id: str
    status: Status
    verdict: Verdict | None = None
    error_detail: str | None = Field(None, description="Why it failed, or was not planned.")
    steps: list[tuple[str, str]] | None = Field(None, description="Up from the level below: each action and id.")
    ordered_generators: list[str] | None = Field(None, description="Those that get an order at this level.")
    withstood_v_per_km: float | None = Field(None, description="With this level's plan and those below in place.")


class PlannedProcedure(Output):
    """A procedure and the state of its plans."""

    name: str | None
    status: Status = Field(description="It has succeeded only if every row has.")
    load_scales: list[float]
    levels: list[ProcedureLevel] = Field(description="With each storm in V/km.")
    rows: list[ProcedureRow] = Field(description="The lowest level first, the load varying fastest.")


class ProcedureWithResults(PlannedProcedure):
    """As the library and the command line give one, so that it is all that printing and checking need."""

    made_at: datetime | None = Field(None, description="When its last plan ended.")
    notes: list[Note] = Field(default_factory=list, description="Those of its results' warnings that are on the input.")
    results: dict[str, ResultWithScenario] = Field(repr=False, description="By each row's result_id.")

    @model_validator(mode="after")
    def _refuse_a_part(self) -> Self:
        places = [(row.level, row.load_scale) for row in self.rows if row.result_id in self.results]
        if not places or places != [(level.name, load) for level in self.levels for load in self.load_scales]:
            raise ValueError("a whole procedure, with a row and a result for each level and load")
        return self


class CheckRequest(Input):
    """What the control room knows now."""

    model_config = with_examples(
        {
            "swpc": {"0": {"DateStamp": "2024-05-10", "TimeStamp": "18:00:00", "G": {"Scale": "4"}}},
            "load_scale": 0.95,
            "at": "2024-05-10T18:05:00Z",
        }
    )

    swpc: Any = Field(
        None, description="NOAA's alerts.json, its Kp forecast or noaa-scales.json, as it comes; or a list of those."
    )
    swpc_fetched_at: Time | None = Field(None, description="When that was fetched from NOAA, if you know.")
    measured: Measurements | None = Field(None, description="Neutral currents, read with `level` in force.")
    measured_at: Time | None = Field(None, description="When they were read. Left out: at `at`.")
    failures: list[Text] = Field(
        default_factory=list, max_length=100, description="A sentence on each source that you could not read just now."
    )
    load_scale: LoadScale | None = Field(None, description="The load now. Left out: the procedure's highest.")
    level: Id | None = Field(None, description="The level now in force. Left out: none.")
    plan_load_scale: LoadScale | None = Field(
        None, description="The load whose plans were carried out, as an earlier check gave it. Keep to it all day."
    )
    at: Time | None = Field(None, description="UTC unless it has a zone. Left out: now.")


class Outlook(Output):
    """A storm that NOAA warns of, has seen, or expects."""

    g_scale: int = Field(description="On NOAA's scale. A warning of K 7 or greater is 3 at least.")
    start: datetime
    end: datetime
    detail: str


class ProcedureStep(Output):
    """A step of a level's plan or of its restoration, with the orders before it; or orders alone."""

    level: str
    direction: Literal["up", "down"]
    number: str = Field(description="As on that level's printed sheet.", examples=["2", "R1"])
    action: ActionName | Literal["redispatch"]
    id: str | None = Field(description="Null for `redispatch`.")
    to_mvar: float | None = Field(None, description="Of `set_shunt`, at 1 pu.")
    redispatch: list[Redispatch] = Field(description="The generators to move first.")


class ProcedureCheck(Output):
    """The level that is called for, and the way to it."""

    at: datetime
    level: str | None = Field(description="Null if none is called for, which is no all-clear while there are `gaps`.")
    level_in_force: str | None = Field(description="As the request gave it.")
    reasons: list[str]
    gaps: list[str] = Field(description="Input that is stale, missing or unreadable. The reasons repeat them.")
    g_scale: int | None = Field(description="In force, on NOAA's scale. Null if it is not known.")
    valid_until: datetime | None = Field(description="When what gives that G scale ends, unless NOAA extends it.")
    expected: list[Outlook] = Field(description="Watches, forecasts and warnings yet to begin. They trigger nothing.")
    plan_load_scale: float = Field(description="The load whose plans the steps are from.")
    verdict: Verdict | None = Field(
        description="On the steps: only `carry_out` and `no_action` are clear. Null if a plan on the way is unfinished "
        "or unsafe, and the steps then stop short of it; or if `gaps` leave it open whether to act."
    )
    steps: list[ProcedureStep] = Field(description="From the level in force, in order.")
