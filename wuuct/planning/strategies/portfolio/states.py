"""The states that a sweep has reached, each by a path that was really played."""

from array import array
from collections.abc import Hashable
from math import floor
from typing import Any, NamedTuple, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.identity import Likeness, identify, key_is_whole
from wuuct.tasks.messages import Stop
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import distinct_actions

MAX_STATES = 1_000_000
MAX_ACTIONS = 4096
_SNAPSHOTS_UP_TO_ACTIONS = 6
"""With more, most children are never expanded, and one step finds the others again."""

Route = tuple[Frozen, tuple[Action, ...]]


Arrival: TypeAlias = tuple[Action, float, bool, Hashable, Hashable, Frozen | None, float | None]
"""Action, reward, whether it ended; and if not: position, counts, snapshot and policy's value."""


class Expanded(NamedTuple):
    arrivals: list[Arrival]
    snapshot: Frozen | None
    """Of the state itself, if it was reached by replay."""
    is_complete: bool


def expand(
    runner: Runner, stop: Stop, routes: list[Route], likeness: Likeness, wants_snapshots: bool
) -> tuple[list[Expanded], bool]:
    """An `Errand`: try every action of some states. Also says whether keys are whole."""
    env, answers = runner.env, []
    for frozen, replay in routes:
        env.restore(state := thaw(frozen))
        for action in replay:
            runner.take(action, stop)
        if replay:
            frozen = freeze(state := env.snapshot())
        actions, arrivals = distinct_actions(env), list[Arrival]()
        turn = floor(runner.rng.random() * len(actions))  # Or the first of equals would always win.
        tried = (actions[turn:] + actions[:turn])[:: runner.rng.choice((1, -1))][:MAX_ACTIONS]
        saves_children = wants_snapshots and len(actions) <= _SNAPSHOTS_UP_TO_ACTIONS
        rewind = rewinder(env, frozen) if len(actions) > _SNAPSHOTS_UP_TO_ACTIONS else None
        for action in tried:
            if arrivals and rewind:
                rewind()
            elif arrivals:
                env.restore(state if type(state) is bytes else thaw(frozen))
            reward, ended = runner.take(action, stop)
            if ended:
                arrivals.append((action, reward, True, None, None, None, None))
                continue
            saved = freeze(env.snapshot()) if saves_children else None
            value = runner.value() if runner.has_value and distinct_actions(env) else None
            position, counts = identify(runner.subject, likeness)
            arrivals.append((action, reward, False, position, counts, saved, value))
        own = frozen if replay and wants_snapshots else None
        answers.append(Expanded(arrivals, own, len(actions) <= MAX_ACTIONS))
    return answers, key_is_whole(env)


class States:
    """In columns, as the tree is. Row 0 is the root, and a state's children are side by side."""

    def __init__(self, root: Frozen | None) -> None:
        self.parent = array("i", [-1])
        self.depth = array("i", [0])
        self.first_child = array("i", [0])
        self.child_count = array("i", [-1])  # Until it is expanded.
        self.ended = bytearray(1)
        self.reward = array("d", [0.0])
        self.gain = array("d", [0.0])  # The discounted rewards from the root.
        self.action: list[Action] = [None]
        self.position: list[Hashable] = [None]
        self.counts: list[Hashable] = [None]
        self.value: list[float | None] = [None]
        self.snapshot: list[Frozen | None] = [root]

    def __len__(self) -> int:
        return len(self.parent)

    def columns(self) -> list[Any]:
        return list(vars(self).values())

    def add_children(self, parent: int, arrivals: list[Arrival], weight: float) -> None:
        """`weight` is the discount of their rewards."""
        count, before = len(arrivals), self.gain[parent]
        self.first_child[parent], self.child_count[parent] = len(self.parent), count
        if not count:
            return
        actions, rewards, ends, positions, counts, _, values = zip(*arrivals, strict=True)
        self.parent.fromlist([parent] * count)
        self.depth.fromlist([self.depth[parent] + 1] * count)
        self.first_child.fromlist([0] * count)
        self.child_count.fromlist([-1] * count)
        self.ended += bytes(ends)
        self.reward.extend(rewards)
        self.gain.fromlist([before + weight * reward for reward in rewards])
        self.action += actions
        self.position += positions
        self.counts += counts
        self.value += values
        self.snapshot += [None] * count

    def children(self, state: int) -> range:
        return range(self.first_child[state], self.first_child[state] + self.child_count[state])

    def arrival(self, state: int) -> Arrival:
        columns = self.action, self.reward, self.ended, self.position, self.counts, self.snapshot
        arrival: Any = (*[column[state] for column in columns], self.value[state])
        return arrival  # type: ignore[no-any-return]

    def follow(self, actions: tuple[Action, ...]) -> int | None:
        state: int | None = 0
        for action in actions:
            assert state is not None
            state = next((c for c in self.children(state) if self.action[c] == action), None)
            if state is None:
                break
        return state

    def route(self, state: int) -> Route:
        actions = []
        while (snapshot := self.snapshot[state]) is None:
            actions.append(self.action[state])
            state = self.parent[state]
        return snapshot, tuple(reversed(actions))

    def line(self, state: int) -> Line:
        whole, path = bool(self.ended[state] or not self.child_count[state]), []
        while state:
            path.append(state)
            state = self.parent[state]
        path.reverse()
        rewards = tuple(map(self.reward.__getitem__, path))
        return Line(tuple(map(self.action.__getitem__, path)), rewards, whole)
