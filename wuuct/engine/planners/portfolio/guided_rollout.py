"""In a worker: a rollout that follows an earlier line as far as it can."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.tasks.mast import Mast
from wuuct.tasks.messages import Abandoned
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import SEQUENCES, listed

_LOOKAHEAD = 48
"""The actions of a guide that are searched for one that is legal."""


class Style(NamedTuple):
    """How a rollout goes on where it has no guide. By default, as the policy would."""

    mast: Mast | None = None
    persistence: float = 0.0
    """The chance of repeating the last action."""
    evenly: bool = False
    """Choose among the actions that it has used least."""


class Guide(NamedTuple):
    actions: list[Action]
    """Where they run out or none is legal, the style decides. The rollout changes this list."""
    in_order: bool = False
    """Take the first unused one that is legal, not the one for this decision."""
    changed: int = 0
    """The decisions after which it is the earlier line again, if that is known."""
    detours: tuple[int, ...] = ()
    """At each of these decisions in turn, or the next with a choice, take any other action."""


async def follow(
    simulator: Simulator,
    guide: Guide,
    style: Style,
    decisions: int,
    before: Sequence[Action] = (),
    pause: int = 0,
    goes_on: Callable[[], bool] = bool,
    slack: float = math.inf,
) -> bool | None:
    """Add decisions to the problem's trace. Say whether the episode ended, or None if given up.

    `before` has the action that led here. After `pause` decisions, if any, it asks `goes_on`.
    It also gives up once its steps have cost more than `slack`.
    Most of local search's time goes here, so it makes a direct step itself.
    """
    problem = simulator.problem
    env: Any = problem.env
    wanted, in_order, _, detours = guide
    legal_actions, step, rewards = env.legal_actions, env.step, problem.trace.rewards
    is_direct, stride, known = problem.is_direct, problem.stride, len(wanted)
    uses: dict[Action, int] = {}
    over: Any = False
    turn = detours[0] if detours else -1
    ask = stride - 1  # The next decision before which it asks whether to stop.
    due = pause if 0 < pause < ask else ask
    for made in range(decisions):
        if made == due:
            if made == pause > 0 and not goes_on():
                over = None
                break
            if made == ask:
                if problem.stop():
                    raise Abandoned
                ask += stride
            due = pause if made < pause < ask else ask
        if type(legal := legal_actions()) is not list and type(legal) not in SEQUENCES:
            legal = listed(env, legal)
        if made >= known or (action := wanted[made]) not in legal or made == turn:
            if over := not legal:
                break
            is_guided = made < known and _bring_forward(wanted, made, legal, in_order)
            is_detour = made == turn and len(legal) > 1
            if made == turn:
                detours = detours[is_detour:]
                turn = max(detours[0], made + 1) if detours else -1
            if is_detour:
                others = [each for each in legal if not is_guided or each != wanted[made]]
                action = problem.rng.choice(others or legal)
            elif is_guided:
                action = wanted[made]
            else:
                last = wanted[made - 1 : made] if made else before
                action = await _by_style(simulator, style, legal, last, uses)
            if is_detour or not is_guided:
                _put(wanted, made, action, in_order)
                known = len(wanted)
        if not is_direct:
            reward, _, over = await problem.play(action)
        else:
            answer = step(action)
            try:
                reward, over = answer
                rewards.append(reward := float(reward))
            except (TypeError, ValueError):
                reward, over = problem.read(action, answer, 0)
                rewards.append(reward)
        if over:
            break
        if (slack := slack + reward) < 0:
            over = None
            break
    if is_direct:
        problem.steps += len(rewards)
        problem.trace.actions = wanted[: len(rewards)]
        if (total := sum(rewards)) - total:  # Some reward is not finite.
            for action, reward in zip(wanted, rewards, strict=False):
                problem.read(action, (reward, False), 0)
    return over if over is None else bool(over)


def _bring_forward(
    wanted: list[Action], made: int, legal: Sequence[Action], in_order: bool
) -> bool:
    """Is the guide's action legal, or in order a later one, which then takes its place?"""
    if not in_order:
        return wanted[made] in legal
    allowed = set(legal)
    for place in range(made, min(len(wanted), made + _LOOKAHEAD)):
        if wanted[place] in allowed:
            wanted.insert(made, wanted.pop(place))
            return True
    return False


def _put(wanted: list[Action], made: int, action: Action, in_order: bool) -> None:
    if in_order and action in (rest := wanted[made:]):
        del wanted[made + rest.index(action)]
    wanted[made : made + (not in_order)] = [action]


async def _by_style(
    simulator: Simulator,
    style: Style,
    legal: Sequence[Action],
    last: Sequence[Action],
    uses: dict[Action, int],
) -> Action:
    mast, persistence, evenly = style
    if persistence and last and simulator.problem.rng.random() < persistence and last[0] in legal:
        return last[0]
    if evenly:
        fewest = min([uses.setdefault(each, 0) for each in legal])
        legal = [each for each in legal if uses[each] == fewest]
    action = await simulator.pick(legal, mast, 0, last[0] if last else None)
    if evenly:
        uses[action] += 1
    return action
