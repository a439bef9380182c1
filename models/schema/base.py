"""What every request and reply type shares."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from models.schema.faults import Fault, InvalidInputError
from models.schema.limits import LARGEST, MAX_BRANCHES, MAX_FAULTS, MAX_ID_LENGTH, MAX_TEXT_LENGTH, SMALLEST


def whole_as_int(value: object) -> object:
    """JSON has one kind of number: 7.0 is 7."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _number_as_text(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool) and -math.inf < value < math.inf:
        return str(whole_as_int(value))
    return value


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("text with no NUL character")
    return text


Text = Annotated[str, Field(strict=True, max_length=MAX_TEXT_LENGTH), AfterValidator(_without_nul)]
Id = Annotated[
    str,
    Field(strict=True, min_length=1, max_length=MAX_ID_LENGTH),
    AfterValidator(_without_nul),
    BeforeValidator(_number_as_text),
]
Ids = Annotated[list[Id], Field(max_length=2 * MAX_BRANCHES, fail_fast=True)]
Flag = StrictBool
Count = Annotated[int, Field(strict=True, ge=0, le=int(LARGEST)), BeforeValidator(whole_as_int)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]  # for a field that states its own range
Number = Annotated[Real, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[Real, Field(ge=0, le=LARGEST)]
Positive = Annotated[Real, Field(ge=SMALLEST, le=LARGEST)]
Voltage = Annotated[Real, Field(gt=0, le=10)]
Latitude = Annotated[Real, Field(ge=-90, le=90)]
Longitude = Annotated[Real, Field(ge=-180, le=360)]


class Input(BaseModel):
    """Something a user sends: an unknown field is refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    def conflicts(self) -> Iterable[Fault]:
        """The faults that lie between fields. It is also asked of a partly valid input, so it reads through `has`."""
        return ()

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if faults := list(islice(self.conflicts(), MAX_FAULTS + 1)):
            raise InvalidInputError(faults)
        return self


def has(partial: object, *fields: str) -> bool:
    """Whether these fields were valid. A faulty field is absent from what `validation.salvage` returns."""
    return all(hasattr(partial, field) for field in fields)


def given(partial: object, field: str) -> bool:
    """Whether the user sent a value other than null for this optional field, valid or not."""
    return getattr(partial, field, True) is not None


def with_examples(*examples: Any) -> ConfigDict:
    """A model's `model_config`, to show these in the OpenAPI document."""
    return ConfigDict(json_schema_extra={"examples": list(examples)})


def unwritten_if(default: object, description: str, **limits: Any) -> Any:
    """A field that JSON leaves out at its default. So an older grid's JSON, and the id that is its digest, stay."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **limits)


class Output(BaseModel):
    """Something a user gets back: an unknown field is ignored, so an older client reads a newer reply."""

    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, frozen=True)


# Notes come back in with an edited grid. A limit on its length is what has pydantic refuse text that is not Unicode.
_Unicode = Annotated[str, Field(min_length=0)]


class Note(Output):
    """A warning on a result, or an assumption made in reading a grid."""

    code: _Unicode = Field(description="Its kind, for programs.", examples=["load_shed"])
    ids: list[_Unicode] = Field(default_factory=list, description="The components that it concerns.")
    detail: _Unicode = Field(description="The same in words.")


def distinct_notes(*sources: Iterable[Note]) -> list[Note]:
    """Each once, in the order in which they first come."""
    return list({(note.code, note.detail, *note.ids): note for notes in sources for note in notes}.values())
