"""The best lines that descent has met, and handing the chosen one to the next search."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, unwrapped
from wuuct.contracts.lines import Line
from wuuct.contracts.sampling import Sampled, unboxed
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.identity import hashable_key, same_snapshot
from wuuct.tasks.messages import Stop
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import any_actions, checked_step
from wuuct.tree.store import END, Tree

KEPT = "line"
MAX_MOVES_BETWEEN_SEARCHES = 64


class Kept(NamedTuple):
    """In a tree's memory: the line that its search chose."""

    snapshot: Frozen | None
    """Where the line starts."""
    line: Line
    """Empty once the moves have used it up."""
    moved: int | None = None
    """The steps along the last search's line that led here, if the state is surely that one."""
    overdue: int = 0
    """Searches since then that had no time to find their state on the line."""
    last: Frozen | None = None
    """Of an async environment: the state at its end."""


class Found(NamedTuple):
    line: Line
    returned: float
    """Its return, as the search saw it."""
    score: float


class BestLines:
    """One for each root action, since the line must start with whichever is played."""

    def __init__(self, tree: Tree, config: SearchConfig) -> None:
        self._tree = tree
        self._best: dict[Action, Found] = {}
        self._held: list[tuple[float, ...]] | None = None
        if config.action_repeat > 1 or config.life_penalty is not None:
            self._held = tree.own_column("held", [tuple[float, ...]()])
        if (kept := tree.inherited.get(KEPT)) and kept.line.actions:
            self.offer(kept.line, kept.line.discounted(config.discount))

    def note_steps(self, node: int, rewards: tuple[float, ...]) -> None:
        """A node's reward hides its steps where actions are held or lives cost."""
        if self._held is not None:
            self._held[node] = rewards

    def along(self, path: list[int]) -> Line | None:
        """The steps of a path from the root, if they are all known."""
        tree, nodes = self._tree, path[1:]
        whole = tree.kind[path[-1]] == END
        if self._held is None:
            rewards = tuple(map(tree.reward.__getitem__, nodes))
            return Line(tuple(map(tree.action.__getitem__, nodes)), rewards, whole)
        held = [self._held[node] for node in nodes]
        actions = [tree.action[n] for n, steps in zip(nodes, held, strict=True) for _ in steps]
        rewards = tuple(reward for steps in held for reward in steps)
        return Line(tuple(actions), rewards, whole) if all(held) else None

    def offer_path(
        self,
        path: list[int],
        actions: Sequence[Action],
        rewards: Sequence[float],
        whole: bool,
        returned: float,
    ) -> None:
        """The path, and then these steps. Most offers lose, and must cost little."""
        known = self._best.get(self._tree.action[path[1]])
        if known is not None:
            if not (whole and known.line.whole):
                if returned <= known.returned:
                    return
            elif self._held is None:
                score = sum(rewards, sum(map(self._tree.reward.__getitem__, path)))
                if score < known.score or (score == known.score and returned <= known.returned):
                    return
        if line := self.along(path):
            self.offer(line.then(Line(tuple(actions), tuple(rewards), whole)), returned)

    def score_to_match(self, action: Action) -> float:
        """A whole line that starts with this action and scores less need not be offered."""
        known = self._best.get(action)
        return known.score if known and known.line.whole else -math.inf

    def offer(self, line: Line, returned: float) -> None:
        known, found = self._best.get(line.actions[0]), Found(line, returned, line.score)
        if known is None or _beats(found, known):
            self._best[line.actions[0]] = found

    def starting_with(self, action: Action) -> Line | None:
        return self._best[action][0] if action in self._best else None

    def best(self) -> Found | None:
        best = None
        for entry in self._best.values():
            if best is None or _beats(entry, best):
                best = entry
        return best


def _beats(one: Found, other: Found) -> bool:
    """Whole lines have a true score. Others have only the search's estimate."""
    if one.line.whole and other.line.whole:
        return (one.score, one.returned) > (other.score, other.returned)
    return one.returned > other.returned


def rest_of_line(runner: Runner, stop: Stop, kept: Kept, live: Frozen) -> Kept | None:
    """An `Errand`: find the live state on the kept line, and give the line from there."""
    env, line = runner.env, kept.line
    assert kept.snapshot is not None
    if kept.snapshot == live:
        return Kept(live, line, 0)
    env.restore(thaw(live))
    key, whole_key = hashable_key(env), _whole_key(env)
    env.restore(thaw(kept.snapshot))
    likely: list[int] = []
    usual = runner.config.action_repeat
    for moved, action in enumerate(line.actions[: len(line.actions) - line.whole], 1):
        checked_step(env, unboxed(action))
        runner.count_steps(1)
        if hashable_key(env) == key:
            if _whole_key(env) == whole_key or same_snapshot(freeze(env.snapshot()), live):
                return Kept(live, line.after(moved), moved)
            likely.append(moved)
        if moved >= (usual if likely else MAX_MOVES_BETWEEN_SEARCHES) or stop():
            break
    # The key may leave out a step counter, so only playing the rest again can tell.
    return _replayed(runner, stop, line.actions[likely[-1] :], live) if likely else None


def _whole_key(env: Environment) -> Hashable:
    """A digest of all that is saved, whatever the user's own key leaves out."""
    try:
        return Environment.key(unwrapped(env))
    except Exception:
        return object()  # Equal to nothing.


def _replayed(runner: Runner, stop: Stop, actions: tuple[Action, ...], live: Frozen) -> Kept:
    env, over = runner.env, False
    env.restore(thaw(live))
    rewards: list[float] = []
    for action in actions:
        # Nothing tells whether a sampled action is legal in another state.
        if over or isinstance(legal := any_actions(env), Sampled) or action not in legal:
            break
        reward, over = checked_step(env, action)
        rewards.append(reward)
    runner.count_steps(len(rewards))
    line = Line(actions[: len(rewards)], tuple(rewards), over or not any_actions(env))
    return Kept(live, line)
