"""A search's tree, choice and costs as a `SearchResult`."""

from collections.abc import Mapping
from time import perf_counter
from types import MappingProxyType

from wuuct.contracts.config import Inferred
from wuuct.contracts.environment import Action
from wuuct.contracts.results import ActionStats, SearchResult, SearchStats
from wuuct.contracts.sampling import ByAction, are_drawn
from wuuct.engine.strategy import Choice, Strategy
from wuuct.planning.top import Top, public_line
from wuuct.tree.store import ROOT
from wuuct.tree.view import TreeView, for_both_sides, values_at


def result_of(strategy: Strategy, choice: Choice, live: Mapping[Action, Action]) -> SearchResult:
    """`live` has the caller's own objects, where the search has copies."""
    tree, config, first = strategy.tree, strategy.config, choice.actions[0]
    sign = tree.sign(ROOT)
    actions = {
        tree.action[c]: ActionStats(tree.visits[c], sign * tree.value[c] + 0.0, values_at(tree, c))
        for c in tree.children[ROOT]
        if tree.visits[c]
    }
    if tree.players:
        values = actions[first].values if first in actions else values_at(tree, ROOT)
        values = values if first in actions or choice.value else (0.0,) * len(values)
    else:
        values = for_both_sides(tree, sign * choice.value)
        if first in actions:  # A line or a forced win may say more than the action's statistics.
            actions[first] = ActionStats(actions[first].visits, choice.value, values)
    if choice.max_return:
        config = config.replace(max_return=Inferred(choice.max_return))
    line = public_line(choice, live)
    return SearchResult(
        action=line.actions[0],
        value=choice.value,
        repeat=choice.repeat or config.action_repeat,
        simulations=strategy.progress.simulations,
        actions=ByAction(actions) if are_drawn(tree.untried[ROOT]) else MappingProxyType(actions),
        stats=_stats(strategy),
        tree=TreeView(tree, top=Top(strategy, choice, live)),
        line=line.actions,
        line_score=line.score,
        config=config,
        values=values,
        line_state=line.state,
    )


def _stats(strategy: Strategy) -> SearchStats:
    tree, progress = strategy.tree, strategy.progress
    workers, channel = strategy.budget.workers, strategy.budget.channel
    seconds, expanders = perf_counter() - progress.started, workers.expansion_count
    busy = progress.simulation_seconds + (0.0 if expanders else progress.expansion_seconds)
    return SearchStats(
        seconds=seconds,
        selection_seconds=progress.selection_seconds,
        backup_seconds=progress.backup_seconds,
        communication_seconds=channel.communication_seconds,
        expansion_seconds=progress.expansion_seconds,
        simulation_seconds=progress.simulation_seconds,
        occupancy=busy / (seconds * max(1, workers.count)),
        expansion_occupancy=(
            progress.expansion_seconds / (seconds * expanders) if expanders else None
        ),
        env_steps=progress.env_steps if channel.steps_taken is None else channel.steps_taken,
        nodes=len(tree) - tree.discarded,
        snapshot_bytes=tree.snapshot_bytes,
    )
