"""The states that a sweep has reached, each by a path that was really played."""

from array import array
from collections.abc import Hashable
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.contracts.pickling import Frozen, freeze, is_immutable, thaw
from wuuct.tasks.identity import Counters, identify, key_is_whole
from wuuct.tasks.messages import Stop
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import distinct_actions

MAX_STATES = 1_000_000
MAX_ACTIONS = 4096
_SNAPSHOTS_UP_TO_ACTIONS = 6
"""With more, most children are never expanded, and one step finds the others again."""

Route = tuple[Frozen, tuple[Action, ...]]


class Arrival(NamedTuple):
    action: Action
    reward: float
    ended: bool
    position: Hashable = None
    counts: Hashable = None
    snapshot: Frozen | None = None
    value: float | None = None


class Expanded(NamedTuple):
    arrivals: list[Arrival]
    snapshot: Frozen | None
    """Of the state itself, if it was reached by replay."""
    is_complete: bool


def expand(
    runner: Runner, stop: Stop, routes: list[Route], counters: Counters, wants_snapshots: bool
) -> tuple[list[Expanded], bool]:
    """An `Errand`: try every action of some states. Also says whether keys are whole."""
    env, answers = runner.env, []
    for frozen, replay in routes:
        env.restore(thaw(frozen))
        for action in replay:
            runner.hold(action, stop)
        frozen = freeze(env.snapshot()) if replay else frozen
        actions, arrivals = distinct_actions(env), list[Arrival]()
        runner.rng.shuffle(actions)  # Or the first of equals would always win.
        saves_children = wants_snapshots and len(actions) <= _SNAPSHOTS_UP_TO_ACTIONS
        state = thaw(frozen)
        is_reusable = is_immutable(state)  # `restore` may keep a list, and change it.
        for action in actions[:MAX_ACTIONS]:
            if arrivals:
                env.restore(state if is_reusable else thaw(frozen))
            reward, _, ended = runner.hold(action, stop)
            if ended:
                arrivals.append(Arrival(action, reward, True))
            else:
                saved = freeze(env.snapshot()) if saves_children else None
                value = runner.value() if runner.has_value and distinct_actions(env) else None
                arrivals.append(
                    Arrival(action, reward, False, *identify(env, counters), saved, value)
                )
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
        self.ended = array("b", [False])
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

    def add(self, parent: int, arrival: Arrival, gain: float) -> int:
        self.parent.append(parent)
        self.depth.append(self.depth[parent] + 1)
        self.first_child.append(0)
        self.child_count.append(-1)
        self.ended.append(arrival.ended)
        self.reward.append(arrival.reward)
        self.gain.append(gain)
        self.action.append(arrival.action)
        self.position.append(arrival.position)
        self.counts.append(arrival.counts)
        self.value.append(arrival.value)
        self.snapshot.append(None)
        return len(self.parent) - 1

    def children(self, state: int) -> range:
        return range(self.first_child[state], self.first_child[state] + self.child_count[state])

    def arrival(self, state: int) -> Arrival:
        columns = self.action, self.reward, self.ended, self.position, self.counts, self.snapshot
        return Arrival._make([*(column[state] for column in columns), self.value[state]])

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
