"""Good sets, soon: beam searches of growing width, whose best sets are improved by swaps.

A width of one is greedy choice, so no count's set is worse than greedy choice with swaps would make it.
"""

from collections.abc import Iterator

import numpy as np

from models.arrays import Floats
from models.blockers.equivalent import Equivalent, Sites
from models.blockers.settings import BlockerSettings
from models.blockers.standings import NOISE_A, Standings


class Heuristics:
    """Its methods yield their work, as a tree's do."""

    def __init__(self, equivalent: Equivalent, standings: Standings, settings: BlockerSettings) -> None:
        self._equivalent, self._standings, self._settings = equivalent, standings, settings
        self._work = settings.call_entries + equivalent.a_per_v.size + equivalent.siemens.size
        self._swapped: set[Sites] = set()

    def beam_search(self, width: int) -> Iterator[float]:
        standings = self._standings
        beam: list[tuple[Sites, float]] = [((), standings.excess_a[0])]
        starts = []
        for size in range(1, min(standings.max_count, self._equivalent.site_count) + 1):
            if standings.excess_a[size - 1] <= NOISE_A:
                break
            grown: dict[Sites, float] = {}
            for sites in dict.fromkeys([sites for sites, _ in beam] + [standings.sets[size - 1]] * (width > 1)):
                excess_a = self._with_one_more_a(sites)
                for site in np.argsort(excess_a, kind="stable")[: min(width, len(excess_a) - len(sites))].tolist():
                    grown[tuple(sorted([*sites, site]))] = float(excess_a[site])
                yield self._work
            beam = sorted(grown.items(), key=lambda item: item[1])[:width]
            standings.offer(*beam[0])
            starts += beam[: 1 + width // self._settings.width_per_swapped_set]
        for sites, start_a in starts:
            yield from self._swap(sites, start_a)
        for count in range(standings.max_count, 1, -1):
            yield from self._swap(standings.sets[count], standings.excess_a[count])

    def _swap(self, sites: Sites, excess_a: float) -> Iterator[float]:
        """Makes the best exchange of one site for another, for as long as that helps."""
        while sites not in self._swapped and excess_a > NOISE_A:
            self._swapped.add(sites)
            for kept in [sites[:place] + sites[place + 1 :] for place in range(len(sites))]:
                swapped_a = self._with_one_more_a(kept)
                if swapped_a.min() < excess_a - NOISE_A:
                    sites, excess_a = tuple(sorted([*kept, int(swapped_a.argmin())])), float(swapped_a.min())
                    self._standings.offer(sites, excess_a)
                yield self._work

    def _with_one_more_a(self, sites: Sites) -> Floats:
        """The excess by the site that is added, and infinity for those already there."""
        excess_a = np.full(self._equivalent.site_count, np.inf)
        free = np.delete(np.arange(len(excess_a)), list(sites))
        excess_a[free] = self._equivalent.with_blockers(sites, free).excess_by_site_a()
        return excess_a
