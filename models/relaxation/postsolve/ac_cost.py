"""The paper's own cost with nothing relaxed, in which the generators answer each field as well as they can."""

import numpy as np

from models.arrays import Floats
from models.clock import Deadline, OutOfTimeError
from models.network.controls import Controls
from models.opf.ac_recourse import AcRecourse, recourse_cost
from models.opf.ac_stage import OptimalPoint
from models.results import ac_check, warnings
from models.results.checks import extended
from models.schema.result import AcCheck, AcField, Result
from models.security.study import Study
from models.storms.polygon import bearing_deg, inner_polygon


def with_ac_cost(
    result: Result, study: Study, controls: Controls, setpoints: Floats, start: OptimalPoint | None, deadline: Deadline
) -> Result:
    """At the result's worst fields. `start` is the pre-storm state, if one is known."""
    network, options, worst_case = study.network, study.options, result.worst_case or []
    currents, recourse = study.currents(controls), AcRecourse(controls, options, setpoints, start)

    def priced(field: AcField, point: OptimalPoint, penalty: float) -> AcField:
        rise, imbalance = np.maximum(point.output - setpoints, 0), point.slacks.sum() / network.base_mva
        return ac_check.solved(field, point, float(recourse_cost(network, options, rise, imbalance)) + penalty)

    at = ac_check.fields_of(worst_case)
    fields, unfinished = [ac_check.unsolved(vertex) for vertex in worst_case], []
    for index, (qloss, penalty) in enumerate(zip(currents.bus_qloss(at), currents.penalties(at), strict=True)):
        try:
            with study.failures.tolerated("checking a field under AC"):
                fields[index] = priced(fields[index], recourse.solve(qloss, deadline), penalty)
        except OutOfTimeError:
            unfinished.append(fields[index])
    expected = None
    if all(field.converged for field in fields):
        expected = network.generation_cost(controls.on, setpoints)
        expected += sum(field.probability * (field.recourse_cost or 0) for field in fields)
    fields.append(ac_check.ZERO_FIELD if start is None else priced(ac_check.ZERO_FIELD, start, 0.0))
    check = AcCheck(expected_cost=expected, fields=fields, buses=start and ac_check.bus_states(start))
    notes = [
        *warnings.ac_shortage(check),
        *warnings.ac_imbalance(check),
        *warnings.unusual_voltages(check),
        *warnings.ac_not_converged([field for field in fields if not field.converged and field not in unfinished]),
        *warnings.ac_unfinished(unfinished),
    ]
    if (storm := study.problem.storm).limiting_rms_v_per_km is not None and study.problem.case != "mean":
        # With an rms the worst distribution may keep well under the peak, and so say nothing of it.
        vertices = inner_polygon(storm.peak_v_per_km, options.vertex_step_deg)
        most = (qloss := currents.bus_qloss(vertices)).sum(axis=1).argmax()
        with warnings.skippable("The AC check at the storm's peak", study.failures) as skipped:
            notes += warnings.shed_at_peak(recourse.solve(qloss[most], deadline), bearing_deg(*vertices[most]))
        notes += skipped
    return extended(result, notes, ac_check=check)
