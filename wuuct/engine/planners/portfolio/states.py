"""The states that graph search has reached, each by a path that was really played."""

from array import array
from collections.abc import Hashable
from contextlib import suppress
from math import floor
from time import perf_counter
from typing import Any, NamedTuple, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory
from wuuct.states.transport import Frozen
from wuuct.tasks.identity import Comparison, key_is_whole
from wuuct.tasks.messages import OutOfSteps
from wuuct.tasks.problem import Route
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import distinct_actions

MAX_STATES = 1_000_000
MAX_ACTIONS = 4096
_SNAPSHOTS_UP_TO_ACTIONS = 6
"""With more, most children are never expanded, and one step finds the others again."""

Transition: TypeAlias = tuple[
    Action, float, tuple[float, ...], bool, Hashable, Hashable, Frozen | None, float | None
]
"""Action, reward, held rewards and whether it ended; then position, counts, snapshot and value.

The position of an end is as `Trajectory.end`.
"""


class Expanded(NamedTuple):
    transitions: list[Transition]
    snapshot: Frozen | None
    """Of the state itself, if it was reached by replay."""
    is_complete: bool
    end: tuple[Hashable, ...]
    """As `Trajectory.end`, if it has no action."""
    followed: int = 0
    """In a dive, the place of the transition whose state was expanded next."""


async def expand(
    simulator: Simulator,
    routes: list[Route],
    comparison: Comparison,
    wants_snapshots: bool,
    most: int,
    dive: tuple[float, float],
) -> tuple[list[Expanded], bool]:
    """Try up to `most` actions of each state. Also says whether keys are whole.

    Within the steps and seconds of `dive`, it then goes on to the best child of the last state,
    and so on. A greedy search would otherwise wait its turn for each move.
    """
    problem, answers = simulator.problem, []
    env, rng, awaits = problem.env, problem.rng, problem.awaits
    routes, dived, until = list(routes), set[Hashable](), perf_counter() + dive[1]
    for route in routes:
        await problem.start(route)
        frozen = problem.save() if route.replay else route.snapshot
        actions, transitions = distinct_actions(env), list[Transition]()
        turn = floor(rng.random() * len(actions))  # Or the first of equals would always win.
        tried = (actions[turn:] + actions[:turn])[:: rng.choice((1, -1))][:most]
        are_few = len(actions) <= _SNAPSHOTS_UP_TO_ACTIONS
        rewind = None if are_few or awaits else rewinder(env, frozen)
        with suppress(OutOfSteps):
            for action in tried:
                if transitions:
                    rewind() if rewind else problem.restore(frozen)
                reward, _, ended = await problem.play(action)
                saves = awaits or (wants_snapshots and are_few and not ended)
                saved, counts, value = problem.save() if saves else None, None, None
                position: Hashable
                if ended:
                    position = problem.end()
                else:
                    if simulator.has_value and problem.actions():
                        value = await simulator.value()
                    position, counts = problem.identify(comparison)
                transitions.append(
                    (action, reward, problem.held, ended, position, counts, saved, value)
                )
        own = frozen if route.replay and wants_snapshots else None
        end = () if actions else problem.end()
        answer = Expanded(transitions, own, len(transitions) == len(actions), end)
        has_room = problem.steps + len(actions) < dive[0] and perf_counter() < until
        if has_room and (place := _best_new_child(transitions, dived)) is not None:
            dived.add(transitions[place][4])
            routes.append(Route(frozen, ((transitions[place][0], 0),)))
            answer = answer._replace(followed=place)
        answers.append(answer)
    return answers, key_is_whole(env)


def _best_new_child(transitions: list[Transition], known: set[Hashable]) -> int | None:
    promises = {
        place: reward + (value or 0.0)
        for place, (_, reward, _, ended, position, _, _, value) in enumerate(transitions)
        if not (ended or position in known)
    }
    return max(promises, key=promises.__getitem__, default=None)


class States:
    """In columns, as the tree is. Row 0 is the root, and a state's children are side by side."""

    def __init__(self, root: Frozen | None) -> None:
        self.parent = array("i", [-1])
        self.depth = array("i", [0])
        self.steps = array("i", [0])  # From the root. More than the depth where actions are held.
        self.first_child = array("i", [0])
        self.child_count = array("i", [-1])  # Until it is expanded.
        self.ended = bytearray(1)
        self.reward = array("d", [0.0])
        self.gain = array("d", [0.0])  # The discounted rewards from the root.
        self.action: list[Action] = [None]
        self.held: list[tuple[float, ...]] = [()]
        self.position: list[Hashable] = [None]
        self.counts: list[Hashable] = [None]
        self.value: list[float | None] = [None]
        self.snapshot: list[Frozen | None] = [root]
        self.dead_ends: dict[int, tuple[Hashable, ...]] = {}
        self.twins: dict[int, int] = {}
        """For a row that was dropped, the earlier row of the very same state."""

    def __len__(self) -> int:
        return len(self.parent)

    def columns(self) -> list[Any]:
        return list(vars(self).values())

    def add_children(self, parent: int, transitions: list[Transition], weight: float) -> None:
        """`weight` is the discount of their rewards."""
        count, before = len(transitions), self.gain[parent]
        self.first_child[parent], self.child_count[parent] = len(self.parent), count
        if not count:
            return
        actions, rewards, helds, ends, positions, counts, _, values = zip(*transitions, strict=True)
        self.parent.fromlist([parent] * count)
        self.depth.fromlist([self.depth[parent] + 1] * count)
        steps = self.steps[parent]
        self.steps.fromlist([steps + len(h) for h in helds] if helds[0] else [steps + 1] * count)
        self.first_child.fromlist([0] * count)
        self.child_count.fromlist([-1] * count)
        self.ended += bytes(ends)
        self.reward.extend(rewards)
        self.gain.fromlist([before + weight * reward for reward in rewards])
        self.action += actions
        self.held += helds
        self.position += positions
        self.counts += counts
        self.value += values
        self.snapshot += [None] * count

    def children(self, state: int) -> range:
        return range(self.first_child[state], self.first_child[state] + self.child_count[state])

    def transition(self, state: int) -> Transition:
        columns = self.action, self.reward, self.held, self.ended, self.position, self.counts
        snapshot = self.snapshot[self.twins.get(state, state)]
        transition: Any = *[column[state] for column in columns], snapshot, self.value[state]
        return transition  # type: ignore[no-any-return]

    def follow(self, actions: tuple[Action, ...]) -> int | None:
        state: int | None = 0
        for action in actions:
            assert state is not None
            state = next((c for c in self.children(state) if self.action[c] == action), None)
            if state is None:
                break
            state = self.twins.get(state, state)
        return state

    def route(self, state: int) -> Route:
        actions = []
        while (snapshot := self.snapshot[state]) is None:
            actions.append((self.action[state], 0))
            state = self.parent[state]
        return Route(snapshot, tuple(reversed(actions)))

    def line(self, state: int, with_states: bool) -> Trajectory:
        whole, path = bool(self.ended[state] or not self.child_count[state]), []
        end: Any = self.position[state] if self.ended[state] else self.dead_ends.get(state, ())
        while state:
            path.append(state)
            state = self.parent[state]
        path.reverse()
        actions, rewards, held, states = (
            tuple([column[state] for state in path])
            for column in list[Any]([self.action, self.reward, self.held, self.snapshot])
        )
        return Trajectory(
            actions, rewards, whole, held if any(held) else (), states * with_states, end
        )
