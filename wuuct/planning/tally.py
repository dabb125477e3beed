"""What one search has spent, and the result that reports it."""

from dataclasses import dataclass
from time import perf_counter
from types import MappingProxyType
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.results import ActionStats, SearchResult, SearchStats
from wuuct.contracts.sampling import ByAction, unboxed
from wuuct.states.transport import Frozen, thaw
from wuuct.tasks.messages import Work
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.view import TreeView, for_both_sides, values_at
from wuuct.workers.base import Channel, Workers


class Choice(NamedTuple):
    """What a strategy would play now."""

    line: tuple[Action, ...]
    value: float = 0.0
    score: float | None = None
    state: Frozen | None = None
    """At the end of the line, where it cannot be had by playing the line again."""


@dataclass(slots=True)
class Tally:
    started: float
    simulations: int = 0
    env_steps: int = 0
    in_flight: int = 0
    """Tasks at workers, and paths to an end."""
    at_ends: int = 0
    unobserved: int = 0
    """The simulations that all those count as."""
    selection_seconds: float = 0.0
    backup_seconds: float = 0.0
    expansion_seconds: float = 0.0
    simulation_seconds: float = 0.0

    def add_work(self, work: Work) -> None:
        self.env_steps += work.steps
        self.expansion_seconds += work.expansion_seconds
        self.simulation_seconds += work.simulation_seconds

    def stats(self, tree: Tree, workers: Workers, channel: Channel) -> SearchStats:
        seconds = perf_counter() - self.started
        expanders = workers.expansion_count
        busy = self.simulation_seconds + (0.0 if expanders else self.expansion_seconds)
        return SearchStats(
            seconds=seconds,
            selection_seconds=self.selection_seconds,
            backup_seconds=self.backup_seconds,
            communication_seconds=channel.communication_seconds,
            expansion_seconds=self.expansion_seconds,
            simulation_seconds=self.simulation_seconds,
            occupancy=busy / (seconds * max(1, workers.count)),
            expansion_occupancy=(
                self.expansion_seconds / (seconds * expanders) if expanders else None
            ),
            env_steps=self.env_steps if channel.steps_taken is None else channel.steps_taken,
            nodes=len(tree) - tree.spare_rows,
            snapshot_bytes=tree.snapshot_bytes,
        )

    def result(
        self, tree: Tree, choice: Choice, config: SearchConfig, stats: SearchStats
    ) -> SearchResult:
        sign, tried = tree.sign[ROOT], [each for each in tree.children[ROOT] if tree.visits[each]]
        actions = {
            tree.action[c]: ActionStats(
                tree.visits[c], sign * tree.value[c] + 0.0, values_at(tree, c)
            )
            for c in tried
        }
        values = for_both_sides(tree, sign * choice.value)
        if tree.players:
            values = actions[choice.line[0]].values if tried else values_at(tree, ROOT)
        line = tuple(map(unboxed, choice.line)) if tree.samples else choice.line
        return SearchResult(
            action=line[0],
            value=choice.value,
            repeat=config.action_repeat,
            simulations=self.simulations,
            actions=ByAction(actions) if tree.samples else MappingProxyType(actions),
            stats=stats,
            tree=TreeView(tree),
            line=line,
            line_score=choice.score,
            config=config,
            values=values,
            line_state=None if choice.state is None else thaw(choice.state),
        )
