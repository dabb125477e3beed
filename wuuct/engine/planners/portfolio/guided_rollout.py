"""In a worker: a rollout that follows an earlier line as far as it can."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.states.transport import Frozen
from wuuct.tasks.mast import Mast
from wuuct.tasks.messages import Abandoned, OutOfSteps
from wuuct.tasks.problem import Trace
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import SEQUENCES, listed

_LOOKAHEAD = 48
_NOTHING: Any = object()


class Style(NamedTuple):
    """How a rollout goes on where it has no guide. By default, as the policy would."""

    mast: Mast | None = None
    persistence: float = 0.0
    """The chance of repeating the last action."""
    evenly: bool = False
    """Choose among the actions that it has used least."""


class Guide(NamedTuple):
    actions: tuple[Action, ...] = ()
    """Where they run out or none is legal, the style decides."""
    in_order: bool = False
    """Take the first unused one that is legal, not the one for this decision."""
    detours: tuple[int, ...] = ()
    """At each of these decisions, or the next with a choice, take any other action."""
    style: Style = Style()


class Followed(NamedTuple):
    line: Line
    value: float | None
    """The policy's, where the line stops short of the end."""
    checkpoints: list[Frozen]
    """The states that were asked for on the way to the line's start."""


async def follow(
    simulator: Simulator,
    snapshot: Frozen,
    replay: tuple[Action, ...],
    spacing: int,
    guide: Guide,
    decisions: int,
) -> Followed:
    """Take the decisions of `replay`, and go on by the guide.

    With `spacing` above 0, save the state after every so many of the replay.
    """
    problem, checkpoints = simulator.problem, []
    problem.restore(snapshot)
    for made, action in enumerate(replay, 1):
        await problem.replay(action)
        if spacing and not made % spacing:
            checkpoints.append(problem.save())
    problem.trace, over = Trace(), False
    with suppress(OutOfSteps):  # What has been paid for is still a line.
        over = await _go_on(simulator, guide, decisions, replay[-1] if replay else None)
    if not (over or problem.trace.actions) and problem.awaits:
        raise OutOfSteps
    whole = over or not problem.actions()
    return Followed(
        problem.trace.line(whole), None if whole else await simulator.value(), checkpoints
    )


async def _go_on(simulator: Simulator, guide: Guide, decisions: int, action: Action) -> bool:
    """Most of local search's time goes here, so it makes a direct step itself."""
    problem, rng = simulator.problem, simulator.problem.rng
    env: Any = problem.env
    wanted, in_order, detours, (mast, persistence, evenly) = guide
    uses: dict[Action, int] = {}
    unused, turns = list(wanted), sorted(detours, reverse=True)
    actions, rewards, is_direct = problem.trace.actions, problem.trace.rewards, problem.is_direct
    over, stride = False, problem.stride
    for made in range(decisions):
        if not made % stride and problem.stop():
            raise Abandoned
        if type(legal := env.legal_actions()) is not list and type(legal) not in SEQUENCES:
            legal = listed(env, legal)
        if over := not legal:
            break
        if not in_order:
            guided = wanted[made] if made < len(wanted) and wanted[made] in legal else _NOTHING
        elif not unused or (guided := unused[0]) not in legal:
            guided = _first_legal(unused, legal)
        if turns and made >= turns[-1] and len(legal) > 1:
            turns.pop()
            action = rng.choice(
                [each for each in legal if guided is _NOTHING or each != guided] or legal
            )
        elif guided is not _NOTHING:
            action = guided
        elif evenly:
            fewest = min([uses.setdefault(each, 0) for each in legal])
            action = await simulator.pick([a for a in legal if uses[a] == fewest], mast, 0, action)
            uses[action] += 1
        elif not (
            persistence and rng.random() < persistence and action is not None and action in legal
        ):
            action = await simulator.pick(legal, mast, 0, action)
        if in_order and action in unused:
            unused.remove(action)
        if not is_direct:
            over = (await problem.play(action))[2]
        else:
            answer = env.step(action)
            try:
                reward, over = answer
                reward = float(reward)
            except (TypeError, ValueError):
                reward, over = problem.read(action, answer, 0)
            if reward - reward:  # It is not finite.
                problem.read(action, answer, 0)
            rewards.append(reward)
            actions.append(action)
        if over:
            break
    problem.steps += is_direct * len(actions)
    return bool(over)


def _first_legal(unused: list[Action], legal: Sequence[Action]) -> Action:
    allowed = set(legal)
    return next((action for action in unused[1:_LOOKAHEAD] if action in allowed), _NOTHING)
