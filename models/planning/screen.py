"""The few contingencies that a change is likeliest to make worse, so that most plans need no whole check."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from models.arrays import Floats, Mask
from models.network.actions import Action, Actions
from models.network.contingencies import Contingency
from models.network.graph import bridges, hops_from
from models.planning.moves import buses_of
from models.powerflow.states import State
from models.security.contingency_analysis import allowed_flow
from models.security.rules import Rules
from models.security.storm_analysis import StormAnalysis, repeated_violation, storm_contingency_violations
from models.security.violations import Violation

_NEAREST, _NEAREST_IN_STORM, _TIGHTEST, _MOST_CHANGED, _REMEMBERED = 24, 12, 24, 10, 8
_SHORT_IN_STORM, _WORST_IN_STORM, _REMEMBERED_IN_STORM = 12, 4, 2


class Screen:
    """It learns from each violation. Its methods raise OutOfTimeError."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._study = rules, rules.study
        controls, self._all = rules.study.base.controls, rules.study.contingencies
        self.hops = lru_cache(maxsize=256)(lambda move: hops_from(controls.network, buses_of(controls, move)))
        self._bridges = lru_cache(maxsize=16)(
            lambda closed: bridges(controls.network, np.frombuffer(closed, dtype=bool))
        )
        tripped = [[Action(control, element, 0) for control, element, _ in each.settings()] for each in self._all]
        places = [buses_of(controls, actions) or [0] for actions in tripped]
        self._buses = np.array([(own[0], own[-1]) for own in places], dtype=np.intp).reshape(-1, 2)
        self._of_branch: dict[int, list[int]] = {}
        for index, contingency in enumerate(self._all):
            for branch in contingency.branches:
                self._of_branch.setdefault(branch, []).append(index)
        # Each flow that is heavy after a contingency in the base case, and its room.
        before = rules.outages.before(self._all)
        self._heavy_owner = np.repeat(np.arange(len(before)), [len(each.heavy_sections) for each in before])
        self._heavy_section = np.concatenate([np.zeros(0, np.intp), *(each.heavy_sections for each in before)])
        self._heavy_room = np.concatenate(
            [np.zeros(0), *(self._room(each.heavy_sections, each.heavy_flows) for each in before)]
        )
        self._base_severity = rules.before.after(self._all).severity
        self._recent: dict[Contingency, None] = {}
        self._recent_in_storm: dict[Contingency | None, Violation] = {}
        self._elusive: dict[Contingency, None] = {}
        self._missed: dict[str, dict[Contingency, None]] = {"outages": {}, "storm_outages": {}}

    def learn(self, violations: Iterable[Violation], from_a_check: bool = True) -> None:
        """These are tried on every plan from now on. What a whole check found in the storm is tried as it was there."""
        for violation in violations:
            if violation.contingency is not None:
                self._missed[violation.rule][violation.contingency] = None
                if from_a_check and violation.field is not None:
                    self._elusive[violation.contingency] = None

    def before_the_storm(self, earlier: State, state: State, changed: Sequence[Actions]) -> Violation | None:
        """`changed` are the moves by which it differs from the earlier state. The graph tells of the likeliest."""
        network, distance = self._study.network, self._distance(changed)
        new_bridges = self._bridges_of(state) & ~self._bridges_of(self._study.base)
        rise = (state.flow - self._study.base.flow)[self._heavy_section] / self._heavy_room
        tightest = self._heavy_owner[
            np.argsort(-rise, kind="stable")[: min(4 * _TIGHTEST, np.count_nonzero(rise > 0.2))]
        ]
        loaded = network.section_branch[np.argsort(earlier.flow - state.flow, kind="stable")[:_MOST_CHANGED]]
        for suspects in (
            [*self._of_branches(np.flatnonzero(new_bridges)), *list(self._recent)[-_REMEMBERED:]],
            [
                *self._missed["outages"],
                *self._of_branches(loaded),
                *(self._all[index] for index in list(dict.fromkeys(tightest.tolist()))[:_TIGHTEST]),
                *self._first(distance, _NEAREST),
            ],
        ):
            if violation := self._rules.outage_violation(state, self._tripping(state, suspects)):
                assert violation.contingency is not None
                self._recent.pop(violation.contingency, None)
                self._recent[violation.contingency] = None
                return violation
        return None

    def in_the_storm(self, storm: StormAnalysis, changed: Sequence[Actions]) -> Violation | None:
        for earlier in reversed(list(self._recent_in_storm.values())[-_REMEMBERED_IN_STORM:]):
            if violation := repeated_violation(storm, self._rules.before, earlier):
                return self._remembered(violation)
        distance = self._distance(changed)
        is_short = self._base_severity > self._rules.before.intact.severity.max() + 0.01
        suspects = [
            *self._missed["storm_outages"],
            *self._first(-self._base_severity, _WORST_IN_STORM),
            *self._first(distance, _NEAREST_IN_STORM),
            *self._first(distance - 1e3 * is_short, _SHORT_IN_STORM),
        ]
        found = storm_contingency_violations(
            storm, self._rules.before, self._tripping(storm.state, suspects), is_screen=True
        )
        self.learn(found[:1], from_a_check=False)
        elusive = self._tripping(storm.state, self._elusive)
        found = found or storm_contingency_violations(storm, self._rules.before, elusive)
        return self._remembered(found[0]) if found else None

    def _remembered(self, violation: Violation) -> Violation:
        self._recent_in_storm.pop(violation.contingency, None)
        self._recent_in_storm[violation.contingency] = violation
        return violation

    def _room(self, sections: np.ndarray, flows: Floats) -> Floats:
        by_section = np.zeros(len(self._study.emergency_rating))
        by_section[sections] = flows
        return allowed_flow(self._study, by_section)[sections] - flows if len(sections) else flows

    def _distance(self, changed: Sequence[Actions]) -> Floats:
        hops = (
            np.min([self.hops(move) for move in changed], axis=0)
            if changed
            else np.zeros(self._study.network.bus_count)
        )
        return hops[self._buses].sum(axis=1)

    def _first(self, keys: Floats, count: int) -> list[Contingency]:
        return [self._all[index] for index in np.argsort(keys, kind="stable")[:count].tolist()]

    def _bridges_of(self, state: State) -> Mask:
        return self._bridges(state.controls.closed.tobytes())

    def _of_branches(self, branches: np.ndarray) -> list[Contingency]:
        return [
            self._all[index]
            for branch in branches.tolist()
            for index in self._of_branch.get(branch, [])[:_MOST_CHANGED]
        ]

    def _tripping(self, state: State, suspects: Iterable[Contingency]) -> list[Contingency]:
        return [each for each in dict.fromkeys(suspects) if each.trips_anything(state.controls)]
