"""Words and figures that more than one command shows."""

from collections.abc import Iterable

from app.cli.terminal import paragraph
from app.reports.endings import shown_verdict, spelt
from app.reports.text import figure, money, percent
from models.schema.assessment import Assessment
from models.schema.base import Note
from models.schema.screen import Screen
from models.schema.study import StudyRow


def bound_text(bound: float | None, *, in_amperes: bool) -> str:
    """The case blockers has bounds in amperes, and every other in dollars."""
    return "" if bound is None else f"{figure(bound, 1)} A" if in_amperes else money(bound)


def has_blockers(row: StudyRow) -> bool:
    return row.blocker_substations is not None


def verdict_text(row: StudyRow) -> str:
    return spelt(shown_verdict(row.verdict, row.withstood_v_per_km is not None))


def gap_text(lower_bound: float | None, upper_bound: float | None) -> str:
    if lower_bound is None or not upper_bound:
        return ""
    return percent((upper_bound - lower_bound) / abs(upper_bound))


def exposure_text(grid_name: str, found: Screen | Assessment) -> str:
    if found.field is not None:
        return f"{grid_name}, in {found.field.east_v_per_km:g} V/km east and {found.field.north_v_per_km:g} V/km north"
    assert found.storm is not None
    source = f". {found.storm.description}" if found.storm.description else ""
    return f"{grid_name}, at a peak of {found.storm.peak_v_per_km:.4g} V/km in any direction{source}"


def warning_lines(warnings: Iterable[Note]) -> list[str]:
    return [line for warning in warnings for line in paragraph(f"Warning: {warning.detail}")]
