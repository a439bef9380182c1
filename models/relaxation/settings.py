"""Every number that tunes the search. They change how soon a plan or a proof comes, and never what a bound means.

A share of time is of what is left when that phase begins, unless it says otherwise.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class StrategySettings:
    # With at most so many branches to decide, a tree that takes at most so long is searched with no local search first.
    small_tree_branches: int = 40
    small_tree_s: float = 20.0
    # Unless the gap is under this. A great many plans may then tie, and the local search is quicker to end the tie.
    flat_gap: float = 0.05
    # The local search ends after so many descents in a row that find nothing. Zero leaves that search out.
    first_search_patience: float = 80
    first_search_share: float = 0.5
    # With one core, the local search and the master problem take turns.
    search_before_master_patience: float = 1000
    search_before_master_share: float = 0.7
    last_search_patience: float = math.inf
    root_share: float = 0.15
    # On a larger grid the master would not get past its first relaxation, and the search has better use for the core.
    master_max_branches: int = 150
    master_report_every_s: float = 5.0
    # What `mean_plan` spends on finding the plan for the mean. The rest evaluates it.
    mean_plan_share: float = 0.8
    # A proof discards plans that could save at most this share of the gap tolerance.
    cutoff_share_of_gap: float = 0.5
    max_setpoint_rounds: int = 12


@dataclass(frozen=True)
class BranchAndBoundSettings:
    max_branches: int = 400
    # The tree is searched if its estimated size, in tableau entries, is at most this many for each second left.
    # Being a count and not a measured speed, it chooses the same algorithm on every machine.
    entries_per_s: float = 3e8
    # Cuts have not been seen to shrink a tree by more than this factor, so sampling gives up beyond it.
    max_shrinkage: float = 1e4
    # Sampling ends after so many samples, or once a sample leaves more than this share of the estimate before it.
    max_samples: int = 6
    stalled_share: float = 0.8
    # Or once the walk would take no longer than another sample and its cuts.
    short_walk_s: float = 0.5
    short_walk_of_large_nodes_s: float = 5.0
    solves_per_round: int = 12
    # A leaf is bounded under the worst of so many distributions, and a subtree of so many.
    trial_distributions: int = 16
    subtree_distributions: int = 6
    # Nodes at each depth.
    sample_width: int = 300
    dive_width: int = 100
    # In choosing the next leaf, each of its steps counts as this share of the gap.
    step_charge: float = 0.05
    # The walk pauses for a round of solves after so many more open leaves, or so much work.
    max_open_nodes: int = 20_000
    entries_between_rounds: float = 6e8
    # Each topology is split like the root relaxation, unless that has more open nodes than this.
    max_root_nodes: int = 16
    # Branching at the root goes on while so many branchings close this share of the gap.
    root_branchings: int = 16
    root_min_progress: float = 0.02
    # Batches of about this many numbers stay in the processor's cache.
    batch_entries: int = 300_000
    report_every_s: float = 1.0


@dataclass(frozen=True)
class LocalSearchSettings:
    # The moves in one descent adapt between the least and the most, growing while the surrogate predicts well.
    min_moves: int = 3
    first_moves: int = 8
    max_moves: int = 60
    moves_growth: float = 1.5
    moves_shrinkage: float = 0.8
    max_perturbation_moves: int = 16
    # How likely a perturbation is at a local minimum of the surrogate and elsewhere, and that it puts a switch back.
    perturb_at_minimum: float = 0.8
    perturb_elsewhere: float = 0.2
    perturb_by_closing: float = 0.6
    # How likely it is that one move is tried with the learned penalties discounted, or by the bus prices' hints.
    discount_penalties: float = 0.3
    follow_prices: float = 0.3
    # Each descent scales each learned penalty within this range, so that one learned wrongly is tested again.
    penalty_scale: tuple[float, float] = (0.6, 1.2)
    max_penalties: int = 3000
    # A penalty is on a set of switches whose price differences are within this ratio, and of at most this many.
    penalty_ratio: float = 0.25
    max_penalty_switches: int = 4
    min_penalty_share: float = 0.03
    # A promising descent that fails is continued by so many moves, at most so many times.
    repair_moves: int = 6
    max_repairs: int = 6
    # An unperturbed one of at least so many moves is made again instead, without those that the bus prices blame.
    long_descent_moves: int = 16
    # The current plan may worsen by about this share of the gap between the bounds, over its number of steps.
    temperature: float = 0.6
    # Counted in descents since the best plan last improved.
    dive_after: int = 4
    restart_every: int = 400
    # A generator that a relaxation wants in part is often needed in full.
    dive_rounds_up_from: float = 0.3
    # An estimate is tightened only if it may be off by this share of the gap.
    tolerance_share_of_gap: float = 0.01
    # Exact evaluations take about this share of the time; more if the incumbent is this far behind the best estimate.
    evaluation_share: float = 0.15
    far_behind: float = 0.25
    # The most of the time limit that is kept back: for an evaluation that is sure to end in time, then for one more.
    reserves: tuple[float, float] = (0.4, 0.03)
    # What that last plan must save, if it comes too late for its idle steps to be pruned.
    late_saving: float = 0.02
    max_parallel_branches: int = 4
    surrogate_branches: int = 700
    surrogate_transformers: int = 300
    surrogate_distributions: int = 9


@dataclass(frozen=True)
class PostsolveSettings:
    # Finishing a plan that is found already may overrun the time limit by this share of it, or by these seconds.
    overrun_share: float = 0.08
    min_overrun_s: float = 4.0
    # On thousands of buses, proving that no step is idle would take all of the time. The share is of the time limit.
    prune_share: float = 0.025
    min_prune_s: float = 15.0
    prune_batch: int = 8
    # The checks get as long as the search did, and at least this.
    min_check_s: float = 60.0
    assessment_share: float = 0.6
    # After this long, the steps' worths go on only if all of them can be finished in the time.
    worth_patience_s: float = 60.0
    max_directions: int = 91
    directions_share: float = 0.1

    def overrun_s(self, time_limit_s: float) -> float:
        return max(self.overrun_share * time_limit_s, self.min_overrun_s)


@dataclass(frozen=True)
class Settings:
    strategy: StrategySettings = StrategySettings()
    branch_and_bound: BranchAndBoundSettings = BranchAndBoundSettings()
    local_search: LocalSearchSettings = LocalSearchSettings()
    postsolve: PostsolveSettings = PostsolveSettings()
