"""In a worker: a rollout that follows an earlier line as far as it can."""

from collections.abc import Sequence
from math import isfinite
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.habits import Habit
from wuuct.tasks.messages import Abandoned, Stop
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import SEQUENCES, checked_answer, legal_actions, listed, require_finite

_LOOKAHEAD = 48
_NOTHING: Any = object()


class Manner(NamedTuple):
    """How a rollout goes on where it has no guide. By default, as the policy would."""

    habit: Habit | None = None
    persistence: float = 0.0
    """The chance of repeating the last action."""
    evenly: bool = False
    """Choose among the actions that it has used least."""


class Recipe(NamedTuple):
    guide: tuple[Action, ...] = ()
    """Where it runs out or offers nothing legal, the manner decides."""
    in_order: bool = False
    """Take the guide's first unused legal action, not the one that it has for this step."""
    detours: tuple[int, ...] = ()
    """At each of these steps, or the next with a choice, take any other action."""
    manner: Manner = Manner()


class Retraced(NamedTuple):
    line: Line
    value: float | None
    """The policy's, where the line stops short of the end."""
    checkpoints: list[Frozen]
    """The states that were asked for on the way to the line's start."""


def retrace(
    runner: Runner,
    stop: Stop,
    snapshot: Frozen,
    replay: tuple[Action, ...],
    spacing: int,
    recipe: Recipe,
    steps: int,
) -> Retraced:
    """An `Errand`: take the steps of `replay`, and go on by the recipe.

    With `spacing` above 0, save the state after every so many steps of the replay.
    """
    env: Any = runner.env
    action, checkpoints = None, []
    env.restore(thaw(snapshot))
    for step, action in enumerate(replay, 1):
        runner.take(action, stop)
        if spacing and not step % spacing:
            checkpoints.append(freeze(env.snapshot()))
    guide, in_order, detours, (habit, persistence, evenly) = recipe
    uses: dict[Action, int] = {}
    unused, turns = list(guide), sorted(detours, reverse=True)
    actions: list[Action] = []
    rewards: list[float] = []
    over, stride = False, runner.stride
    for step in range(steps):
        if not step % stride and stop():
            raise Abandoned
        if type(legal := env.legal_actions()) is not list and type(legal) not in SEQUENCES:
            legal = listed(env, legal)
        if over := not legal:
            break
        if not in_order:
            guided = guide[step] if step < len(guide) and guide[step] in legal else _NOTHING
        elif not unused or (guided := unused[0]) not in legal:
            guided = _first_legal(unused, legal)
        if turns and step >= turns[-1] and len(legal) > 1:
            turns.pop()
            action = runner.rng.choice([each for each in legal if each != guided] or legal)
        elif guided is not _NOTHING:
            action = guided
        elif evenly:
            fewest = min([uses.setdefault(each, 0) for each in legal])
            action = runner.pick([each for each in legal if uses[each] == fewest], habit, 0, action)
            uses[action] += 1
        elif not (persistence and runner.rng.random() < persistence and action in legal):
            action = runner.pick(legal, habit, 0, action)
        if in_order and action in unused:
            unused.remove(action)
        answer = env.step(action)
        try:
            reward, over = answer
            rewards.append(float(reward))
        except (TypeError, ValueError):
            reward, over = checked_answer(env, action, answer)
            rewards.append(reward)
        actions.append(action)
        if over:
            break
    runner.steps += len(actions)
    if not isfinite(sum(rewards)):
        require_finite(env, actions, rewards)
    whole = bool(over) or not legal_actions(env)
    line = Line(tuple(actions), tuple(rewards), whole)
    return Retraced(line, None if whole else runner.value(), checkpoints)


def _first_legal(unused: list[Action], legal: Sequence[Action]) -> Action:
    allowed = set(legal)
    return next((action for action in unused[1:_LOOKAHEAD] if action in allowed), _NOTHING)
