"""The uniform field that best explains the currents that monitors read in neutrals."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from models.arrays import Floats, Mask
from models.schema.base import Note
from models.schema.estimate import FieldFit, FittedMeasurement
from models.schema.faults import Fault, InvalidInputError, fault_at, listed, refused, shown, some_ids, under
from models.schema.grid import Grid
from models.schema.limits import MAX_FIELD_V_PER_KM
from models.schema.references import Catalogue, substations_of
from models.schema.storm import DEFAULT_MARGIN, Measurement, Storm
from models.storms.polygon import bearing_deg

# A reading agrees with a field within so many amperes, and this share of the current.
_AGREES_A, _AGREES_SHARE = 2.0, 0.25
# Readings fix a field unless errors this small, for each V/km, could move it by as much as its own strength.
_LEAST_ERROR_A, _LEAST_ERROR_SHARE = 0.1, 0.05
_MOST_LEVERAGE = 0.98  # past this, the other readings say next to nothing of one
_SUGGESTED = 3


def fit_field(grid: Grid, measured: Sequence[Measurement]) -> FieldFit:
    """For the grid as it stood when they were read. Raises InvalidInputError, with pointers from `/measured`."""
    if faults := list(_place_faults(grid, measured)):
        raise InvalidInputError(faults)
    by_place = _neutral_currents(grid)
    model_a = _at_monitors(by_place, measured)
    read_a = np.array([each.neutral_a for each in measured])
    if not _fixes_the_field(model_a):
        raise refused(_where_to_measure(model_a, by_place), "measured")
    field = np.linalg.lstsq(model_a, read_a)[0]
    suspects, others = _disagreeing(model_a, read_a)
    strength = max(float(np.hypot(*each)) for each in (field, *others))
    if strength > MAX_FIELD_V_PER_KM:
        detail = f"The readings imply {strength:,.0f} V/km, which no storm gives. Check that they are in amperes."
        raise refused(detail, "measured")
    return FieldFit(
        east_v_per_km=field[0] + 0.0,
        north_v_per_km=field[1] + 0.0,
        strength_v_per_km=strength,
        measured=[
            FittedMeasurement(**vars(each), fitted_a=fitted_a, residual_a=each.neutral_a - fitted_a, disagrees=flag)
            for each, fitted_a, flag in zip(measured, (model_a @ field).tolist(), suspects.tolist(), strict=True)
        ],
        warnings=list(_warnings(measured, model_a, suspects, others)),
    )


def largest_neutral_a(grid: Grid, measured: Sequence[Measurement], fit: FieldFit) -> float:
    """What these monitors would read in that field, with the grid switched in another way."""
    neutral_a = _at_monitors(_neutral_currents(grid), measured) @ [fit.east_v_per_km, fit.north_v_per_km]
    return float(np.abs(neutral_a).max())


def storm_of(fit: FieldFit, margin: float) -> Storm:
    """It has no mean, since a field turns within minutes."""
    description = f"{margin:g} times the {fit.strength_v_per_km:.3g} V/km that {len(fit.measured)} monitors imply"
    if count := sum(each.disagrees for each in fit.measured):
        description += f", of which {count} may be wrong"
    return Storm(peak_v_per_km=min(margin * fit.strength_v_per_km, MAX_FIELD_V_PER_KM), description=description)


def from_monitors(storm: Storm, grid: Grid) -> tuple[Storm, list[Note]]:
    """By its peak if it is measured, and warnings on that. Raises InvalidInputError, as seen from a request."""
    if storm.measured is None:
        return storm, []
    try:
        fit = fit_field(grid, storm.measured)
    except InvalidInputError as error:
        raise InvalidInputError(under("/storm", error.faults)) from None
    found = storm_of(fit, storm.margin or DEFAULT_MARGIN)
    known = {"peak_v_per_km": found.peak_v_per_km, "description": storm.description or found.description}
    return storm.model_copy(update={**known, "measured": None, "margin": None}), fit.warnings


def _place_faults(grid: Grid, measured: Sequence[Measurement]) -> Iterator[Fault]:
    catalogues = {"substation": substations_of(grid), "transformer": Catalogue(grid, "transformer", "transformers")}
    seen = set()
    for index, (kind, name) in enumerate(each.place for each in measured):
        if catalogues[kind].lacks(name):
            yield fault_at(("measured", index, kind), f"measured: {catalogues[kind].unknown(name)}")
        elif (kind, name) in seen:
            yield fault_at(("measured", index, kind), f"measured has {kind} {shown(name)} twice. Give its latest.")
        seen.add((kind, name))


def _neutral_currents(grid: Grid) -> dict[tuple[str, str], Floats]:
    """Of each substation and each transformer in service, for 1 V/km east and north."""
    from models.gic.circuit import Circuit  # SciPy is slow to import, and every request's check imports this module.

    circuit = Circuit(grid)
    currents = circuit.solve()
    earthed = (circuit.edge_branch >= circuit.line_count) & (circuit.edge_to >= len(grid.buses))
    neutral_a = np.zeros((len(circuit.transformers), 2))
    np.add.at(neutral_a, circuit.edge_branch[earthed] - circuit.line_count, currents.edge_a[earthed])
    places = [("substation", each.id) for each in grid.substations]
    places += [("transformer", unit.id) for unit in circuit.transformers]
    return dict(zip(places, np.vstack([currents.ground_a, neutral_a]), strict=True))


def _at_monitors(by_place: dict[tuple[str, str], Floats], measured: Sequence[Measurement]) -> Floats:
    return np.array([by_place.get(each.place, np.zeros(2)) for each in measured])


def _fixes_the_field(model_a: Floats) -> bool:
    if np.linalg.matrix_rank(model_a, tol=_LEAST_ERROR_A) < 2:
        return False
    error_a = _LEAST_ERROR_A + _LEAST_ERROR_SHARE * np.hypot(*model_a.T)
    return bool(np.linalg.norm(np.linalg.pinv(model_a) * error_a, 2) < 1)


def _where_to_measure(model_a: Floats, by_place: dict[tuple[str, str], Floats]) -> str:
    unseen = np.linalg.eigh(model_a.T @ model_a)[1][:, 0]
    gains_a = {name: abs(each @ unseen) for (kind, name), each in by_place.items() if kind == "substation"}
    best = [name for name in sorted(gains_a, key=lambda name: -gains_a[name]) if gains_a[name] > _LEAST_ERROR_A]
    detail = (
        "These readings cannot fix both components of the field: as the grid stands, they say next to nothing of a "
        f"field at a bearing of {bearing_deg(*unseen):.0f}°. "
    )
    if not best:
        return detail + "No monitor would help, as such a field drives no current into the earth."
    places = (f"substation {shown(name)} ({gains_a[name]:,.1f} A for each V/km)" for name in best[:_SUGGESTED])
    return f"{detail}Another monitor would help most at {listed(places, 'or else')}."


def _agree(read_a: Floats, fitted_a: Floats) -> Mask:
    return np.abs(read_a - fitted_a) <= _AGREES_A + _AGREES_SHARE * np.maximum(np.abs(read_a), np.abs(fitted_a))


def _leverages(model_a: Floats) -> Floats:
    return np.einsum("ij,ji->i", model_a, np.linalg.pinv(model_a))


def _disagreeing(model_a: Floats, read_a: Floats) -> tuple[Mask, list[Floats]]:
    """Those that disagree, and the field without them: one for each, where it cannot be told which is wrong.

    A wrong reading drags the fit towards itself, so each is compared with the fit to the others.
    """
    kept, fields = np.ones(len(read_a), dtype=bool), list[Floats]()
    while True:
        rows, model, read = np.flatnonzero(kept), model_a[kept], read_a[kept]
        inverse, leverage = np.linalg.pinv(model), _leverages(model)
        residual = read - model @ inverse @ read
        surprise = np.where(leverage < 1 - 1e-9, residual / np.maximum(1 - leverage, 1e-9), 0)
        is_off = ~_agree(read, read - surprise) & ((leverage < _MOST_LEVERAGE) | ~_agree(read, read - residual).all())
        # What leaving each out takes off the sum of squares. Of three readings, any one takes off all of it.
        gain = residual * surprise
        if not is_off.any():
            return ~kept, fields
        worst = np.flatnonzero(is_off & (gain >= 0.99 * gain[is_off].max()))
        if (is_reversed := _agree(-read[worst], (read - surprise)[worst])).any():
            worst = worst[is_reversed]
        kept[rows[worst]] = False
        fields = [
            inverse @ read - inverse[:, row] * surprise[row]
            for row in worst.tolist()
            if _fixes_the_field(np.delete(model, row, axis=0))
        ]
        if len(worst) > 1 or not fields:
            return ~kept, fields


def _warnings(measured: Sequence[Measurement], model_a: Floats, suspects: Mask, others: list[Floats]) -> Iterator[Note]:
    for row in np.flatnonzero(suspects).tolist():
        (kind, name), read_a = measured[row].place, measured[row].neutral_a
        detail = f"The reading of {read_a:g} A at {kind} {name} disagrees with the rest"
        if np.hypot(*model_a[row]) < _LEAST_ERROR_A:
            detail += ": in the model no current flows there. Check what is blocked or out of service."
        elif len(others) != 1:
            detail += ", but there are too few to tell which is wrong. Check each one's sign, and the model."
        else:
            expected_a = model_a[row] @ others[0]
            cause = "Its sign looks reversed" if _agree(np.array(-read_a), expected_a) else "Check it, and the model"
            detail += f", which give {expected_a:,.1f} A there, in {np.hypot(*others[0]):.3g} V/km. {cause}."
        advice = " The field is fitted with and without this reading, and the stronger is used."
        yield Note(code="reading_disagrees", ids=[name], detail=detail + advice)
    if ids := [each.place[1] for each in compress(measured, (_leverages(model_a) >= _MOST_LEVERAGE) & ~suspects)]:
        detail = f"No other reading can confirm those at {some_ids(ids)}, so a wrong sign there would go unnoticed."
        yield Note(code="reading_unconfirmed", ids=ids, detail=detail)
