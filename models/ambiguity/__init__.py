"""Ambiguity sets: the distributions of the field that a plan is made against.

To add one, subclass `AmbiguitySet` and choose it in `ambiguity_set`. The algorithms see nothing else of the storm.
"""

import math

import numpy as np

from models.ambiguity.base import AmbiguitySet, Distribution, Response, SecondStage, WorstCase, on_common_fields
from models.ambiguity.half_disc import HalfDisc, OneField, Polygon
from models.ambiguity.moment_program import Spread
from models.ambiguity.second_moment import SecondMoment
from models.schema.problem import Problem

__all__ = ["AmbiguitySet", "Distribution", "Response", "SecondStage", "WorstCase", "ambiguity_set", "on_common_fields"]

# A deviation is none if it is under this share of the rms, which rounding leaves where that is the mean's length, or
# if it is too small to move a cost by cents.
_ROUNDING = 1e-6
_NEGLIGIBLE_V_PER_KM = 1e-7


def ambiguity_set(problem: Problem) -> AmbiguitySet:
    storm, step_deg = problem.storm, problem.options.vertex_step_deg
    centre = np.array(storm.mean or (0.0, 0.0))
    if problem.case == "mean":
        return Polygon(centre[None], None)
    if storm.peak_v_per_km == 0:
        return OneField(np.zeros(2))
    if (rms := storm.limiting_rms_v_per_km) is None:
        return HalfDisc(storm.peak_v_per_km, step_deg, storm.mean)
    deviation = math.sqrt(max(rms**2 - centre @ centre, 0))
    if deviation <= max(_ROUNDING * rms, _NEGLIGIBLE_V_PER_KM):
        return OneField(centre)
    return SecondMoment(storm.peak_v_per_km, step_deg, Spread(centre, deviation, storm.mean is not None))
