"""What one search has spent, and the result that reports it."""

from dataclasses import dataclass
from time import perf_counter
from types import MappingProxyType

from wuuct.contracts.results import ActionStats, SearchResult, SearchStats
from wuuct.tasks.messages import Work
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.view import TreeView
from wuuct.workers.base import Channel, Workers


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
            env_steps=self.env_steps,
            nodes=len(tree),
            snapshot_bytes=tree.snapshot_bytes,
        )

    def result(self, tree: Tree, best: int | None, repeat: int, stats: SearchStats) -> SearchResult:
        """`best` is the root child to play, if a simulation has completed."""
        view = TreeView(tree)
        actions = {
            child.action: ActionStats(child.visits, child.value)
            for child in view.children
            if child.visits
        }
        if best is not None:
            action = tree.action[best]
        else:
            # Nothing has returned: take the first action drawn from the prior.
            children = tree.children[ROOT]
            action = tree.action[children[0]] if children else tree.untried[ROOT][0]
        return SearchResult(
            action=action,
            value=0.0 if best is None else actions[action].value,
            repeat=repeat,
            simulations=self.simulations,
            actions=MappingProxyType(actions),
            stats=stats,
            tree=view,
        )
