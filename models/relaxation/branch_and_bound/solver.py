"""A proof for problems with few enough topologies: depth first through the branches, then best first among the leaves.

A big-M master hides the GIC behind fractional switches, so it must branch almost to the leaves anyway, at an LP a
node. Here a node costs a few microseconds. The few leaves that no cut prunes get a power flow, whose cut prunes more.
"""

import math
from functools import cached_property

import numpy as np

from models.ambiguity import Distribution
from models.arrays import Floats, Mask
from models.clock import Deadline
from models.gic.costs import Currents
from models.network.switches import Switches
from models.relaxation.branch_and_bound.benders_cuts import INFEASIBLE, Cut, CutPool
from models.relaxation.branch_and_bound.bounding import Bounding
from models.relaxation.branch_and_bound.branching_order import branching_order
from models.relaxation.branch_and_bound.node_pool import NodePool, row_of
from models.relaxation.branch_and_bound.nodes import Nodes
from models.relaxation.branch_and_bound.root_relaxation import CommitmentNode
from models.relaxation.branch_and_bound.sampling import dive, sample
from models.relaxation.branch_and_bound.tree import TopologyTree
from models.relaxation.context import Context
from models.relaxation.incumbent import consider
from models.solvers.failures import SolverError


class BranchAndBound:
    def __init__(self, context: Context, cuts: CutPool, commitments: list[CommitmentNode], deadline: Deadline) -> None:
        """`commitments` must hold every choice of generators between them."""
        self._context, self._instance, self._cuts = context, context.instance, cuts
        self._settings = context.settings.branch_and_bound
        self._bounding = Bounding(context, cuts, commitments, deadline)
        self._deadline, self._unevaluated = deadline, 0
        self._jensen_gaps: dict[bytes, float] = {}  # by topology, as last seen
        self._own_cuts: dict[bytes, Cut] = {}  # by node

    @cached_property
    def _tree(self) -> TopologyTree:
        return TopologyTree(self._instance, branching_order(self._instance), self._settings.batch_entries)

    def fits(self, seconds: float, dives: bool = False) -> bool:
        """Whether the whole tree can be searched in the time. Dives find plans, and samples cuts, that shrink it."""
        settings, bounding = self._settings, self._bounding
        if self._instance.rules.may_open.sum() > settings.max_branches:
            return False
        affordable = settings.entries_per_s * max(seconds, 1.0)
        rng, entries = np.random.default_rng(0), math.inf
        # Without dives the nodes are large, and so is the work of a sample.
        small = settings.entries_per_s * (settings.short_walk_s if dives else settings.short_walk_of_large_nodes_s)
        for _ in range(settings.max_samples):
            if self._context.bounds.closed:
                return True
            if dives:
                self._process_some(self._opened(dive(self._tree, bounding, settings.dive_width)))
            before, most = entries, settings.max_shrinkage * affordable
            leaves, entries = sample(self._tree, bounding, rng, settings.sample_width, most)
            if not leaves or entries < small or entries > settings.stalled_share * before:
                break
            self._cut_at_commitments(np.hstack([batch.status for batch in leaves]))
            self._process_some(self._opened(leaves))
        bounding.lowest_pruned = math.inf
        return entries <= affordable

    def _opened(self, leaves: list[Nodes]) -> NodePool:
        return self._bounding.open_leaves(Nodes.joined(leaves or [self._tree.no_leaves()]))

    def solve(self) -> None:
        """The lower bound is published only once every leaf has been listed."""
        bounds = self._context.bounds
        if bounds.closed:
            return
        pools: list[NodePool] = []
        settings, tree = self._settings, self._tree
        waiting, room, work_before = 0, settings.max_open_nodes, tree.work
        for leaves in tree.leaves(self._bounding):
            pools.append(self._bounding.open_leaves(leaves))
            waiting += len(pools[-1])
            if waiting > room or (waiting and tree.work - work_before > settings.entries_between_rounds):
                pools, work_before = [self._process_some(NodePool.joined(pools))], tree.work
                waiting = len(pools[0])
                room = waiting + settings.max_open_nodes
                if bounds.closed:
                    return
        nodes = NodePool.joined([self._opened([]), *pools])
        report_at = -math.inf
        while len(nodes):
            # At every step, so that the bound at a stop is the latest, and owes nothing to the pace of the reports.
            self._prove(nodes.lower_bounds.min())
            if self._deadline.now >= report_at:
                self._context.log.record()
                report_at = self._deadline.now + settings.report_every_s
            nodes = self._process_lowest(nodes)
        self._prove(math.inf)
        self._context.log.record()
        if self._unevaluated and not self._context.bounds.closed:
            raise SolverError(f"the proof lacks {self._unevaluated:,} of its plans, as {self._context.failures.last}")

    def _cut_at_commitments(self, status: Mask) -> None:
        """Most of the tree lies under openings that stop generators. The cost with no storm may prune those early."""
        instance, bounding = self._instance, self._bounding
        commitments, counts = np.unique(instance.of_generators(status), axis=1, return_counts=True)
        solves, branches = 0, np.arange(instance.branch_count)
        for on in commitments.T[np.argsort(-counts)]:
            node = Switches.of(instance.all_in.closed, on).status[:, None]
            if not on.all() and bounding.subtree_bounds(node, branches, bounding.cut_rows()).max() < bounding.cutoff:
                self._cuts.bound_with_no_storm(on, instance.rules.may_stop & on, self._deadline)
                if (solves := solves + 1) == self._settings.solves_per_round:
                    break

    def _process_some(self, nodes: NodePool) -> NodePool:
        """Cuts at a few of the lowest nodes. The lowest of those is then followed to a plan, for a better cutoff."""
        nodes = self._bounding.pruned(nodes.bounded_by(self._bounding.cut_rows()))
        incumbent = self._context.bounds.incumbent
        for _ in range(self._settings.solves_per_round):
            if len(nodes):
                nodes = self._process_lowest(nodes)
        if incumbent is self._context.bounds.incumbent:
            for index in np.argsort(self._priorities(nodes)).tolist():
                if nodes.key(index) in self._own_cuts:
                    return self._process(nodes, index)
        return nodes

    def _process_lowest(self, nodes: NodePool) -> NodePool:
        return self._process(nodes, int(self._priorities(nodes).argmin()))

    def _priorities(self, nodes: NodePool) -> Floats:
        """The lowest bound first, but with a charge on each step.

        A cut at a plan of few steps also bounds those that add to them, and such a plan has few idle steps to take out.
        """
        gap = self._bounding.cutoff - nodes.lower_bounds.min(initial=math.inf)
        charge = self._settings.step_charge * gap if 0 < gap < INFEASIBLE / 2 else 0
        return nodes.lower_bounds + charge * (~nodes.status).sum(axis=0)

    def _process(self, nodes: NodePool, index: int) -> NodePool:
        """The first time, a cut at this node. If it survives that, it branches on its generators."""
        instance, bounding = self._instance, self._bounding
        switches, undecided = instance.switches(nodes.status[:, index]), nodes.undecided[:, index]
        if (steps := len(switches.steps)) > instance.rules.max_steps:
            return nodes.take(np.flatnonzero(np.arange(len(nodes)) != index))
        undecided = undecided & (steps < instance.rules.max_steps)
        relaxed = np.r_[np.zeros(instance.branch_count, dtype=bool), undecided]
        if (cut := self._own_cuts.get(nodes.key(index))) is None:
            cut = self._cuts.add_at(switches, nodes.qloss[:, index], self._deadline, relaxed)
            self._own_cuts[nodes.key(index)] = cut
            return bounding.pruned(nodes.bounded_by(row_of(cut, instance)[None]))
        nodes = self._tightened(nodes, index, cut, relaxed)
        if nodes.lower_bounds[index] >= bounding.cutoff:
            return bounding.pruned(nodes)
        on = instance.of_generators(cut.relaxed_status)
        order = np.flatnonzero(undecided)[np.argsort(np.abs(on[undecided] - 0.5))]
        children = nodes.branched(index, on > 0.5, order).bounded_by(bounding.cut_rows())
        if children.lower_bounds[-1] < bounding.cutoff:
            self._evaluate(instance.switches(children.status[:, -1].copy()), children.lower_bounds[-1])
            children.lower_bounds[-1] = math.inf
        nodes.lower_bounds[index] = math.inf
        return NodePool.joined([bounding.pruned(nodes), bounding.pruned_by_scenarios(bounding.pruned(children))])

    def _tightened(self, nodes: NodePool, index: int, cut: Cut, undecided: Mask) -> NodePool:
        """Scenario cuts at this node, unless its topology's Jensen gap is known to be too small to prune it."""
        instance, ambiguity, cutoff = self._instance, self._context.ambiguity, self._bounding.cutoff
        switches, bound = instance.switches(nodes.status[:, index]), nodes.lower_bounds[index]
        topology, currents = switches.closed.tobytes(), Currents(instance.gic, nodes.unit_a[..., index])
        if len(ambiguity.fields) == 1 or bound + 2 * self._jensen_gaps.get(topology, math.inf) < cutoff:
            return nodes
        for worst in self._bad_distributions(currents, cut):
            found = self._cuts.add_under(worst, switches, currents.qloss(worst.fields), self._deadline, undecided)
            nodes = nodes if found is None else nodes.bounded_under([found], instance)
            if nodes.lower_bounds[index] >= cutoff:
                break
        self._jensen_gaps[topology] = nodes.lower_bounds[index] - bound
        return nodes

    def _bad_distributions(self, currents: Currents, cut: Cut) -> list[Distribution]:
        """The worst at the prices of a power flow with every loss at its largest, which meets any limit that can bind.

        Then the incumbent's.
        """
        context, fields = self._context, self._context.ambiguity.fields
        qloss, prices = currents.qloss(fields), cut.by_qloss + context.estimator.reactive_prices.latest * 1e-3
        with context.failures.tolerated("tightening a lower bound"):
            status = (cut.relaxed_status > 0.5).astype(float)
            if (stressed := context.estimator.programs.dispatch(status, qloss.max(axis=0), self._deadline)).feasible:
                prices = prices + stressed.slopes * self._instance.cost_scale
        own = context.ambiguity.worst_distribution(qloss @ prices + currents.penalties(fields))
        if (incumbent := context.bounds.incumbent) is None or own.same_as(incumbent.worst_case.distribution):
            return [own]
        return [own, incumbent.worst_case.distribution]

    def _evaluate(self, switches: Switches, bound: float) -> None:
        """A plan that the solver cannot evaluate keeps the lower bound that it has."""
        if not self._instance.rules.allows(switches):
            return
        try:
            estimate = self._context.estimator.estimate(switches, self._deadline)
            if (bound := max(bound, estimate.lower_bound)) < self._bounding.cutoff:
                bound = max(bound, consider(self._context, estimate, self._deadline))
        except SolverError as error:
            self._context.failures.record("evaluating a plan", error)
            self._unevaluated += 1
        self._bounding.lowest_pruned = min(self._bounding.lowest_pruned, bound)

    def _prove(self, lowest_open: float) -> None:
        """A node that only the vacuous cut bounds has no bound."""
        if (bound := min(lowest_open, self._bounding.lowest_pruned)) > -INFEASIBLE / 2:
            self._context.bounds.prove(math.inf if bound >= INFEASIBLE else float(bound))
