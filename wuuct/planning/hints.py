"""A line of the user's own, which search plays first."""

from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Trajectory, is_tie
from wuuct.contracts.sampling import Box, Sampled, boxed, is_inside, is_same
from wuuct.engine.budget import Budget
from wuuct.engine.plan import Plan
from wuuct.engine.resolve import is_given
from wuuct.engine.strategy import Choice
from wuuct.errors import ConfigError
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import OutOfSteps, Task
from wuuct.tasks.simulator import Simulator

MAX_ACTIONS = 1_000_000
_ACTIONS_SHOWN = 8


def checked_hint(hint: Any) -> tuple[Action, ...]:
    if hint is None:
        return ()
    if isinstance(hint, str | bytes | Mapping | Set) or not isinstance(hint, Iterable):
        raise ConfigError(f"hint must be a list of actions, as result.line is, not {hint!r:.60}")
    actions = tuple(action for action, _ in zip(hint, range(MAX_ACTIONS + 1), strict=False))
    if len(actions) > MAX_ACTIONS:
        raise ConfigError(f"a hint has at most {MAX_ACTIONS:,} actions")
    return actions


async def play_hint(
    hint: tuple[Action, ...], snapshot: Frozen, plan: Plan, budget: Budget
) -> Trajectory | None:
    """None if the budget ran out first."""
    if plan.facts.traits.stochastic or plan.facts.traits.has_opponent or plan.facts.traits.players:
        raise ConfigError(
            f"a hint is for one player and no chance, and {plan.facts.name} has more: leave it "
            "out, or give your advice as a policy"
        )
    rules = plan.rules._replace(wants_line=True, needs_one_player=True)
    if (report := await budget.channel.ask(Task(_play, (snapshot, hint), rules))) is None:
        return None
    budget.progress.add_work(report)
    line: Trajectory | None = report.value
    return line


def at_least_the_hint(
    choice: Choice,
    hint: tuple[Action, ...],
    line: Trajectory | None,
    given: SearchConfig,
    used: SearchConfig,
) -> Choice:
    """Where there was no budget to play all of a hint, nothing is known to be better."""
    if line is None:
        return Choice(tuple(map(boxed, hint)), is_hint=True, resumable=choice.resumable)
    worth, has_lives = line.discounted(used.discount), used.life_penalty is not None
    has_own_discount = is_given(given, "discount")
    if choice.score is None:
        is_better = False
    elif has_lives or has_own_discount:  # The user has said that the score is not the aim.
        own = choice.line.discounted(used.discount) if choice.line else choice.value
        ends = choice.is_whole and not (choice.line and _loses_a_life(choice.line, used.discount))
        is_better = (ends or _loses_a_life(line, used.discount)) and own >= worth
    else:
        is_better = choice.is_whole and choice.score >= line.score
    if is_better or not line.whole:
        return choice
    return Choice.of(line, worth)._replace(is_hint=True, resumable=choice.resumable)


def _loses_a_life(line: Trajectory, discount: float) -> bool:
    """Its last decision then cost more than its steps did, and the episode need not be over."""
    if not line.held:
        return False
    steps = Trajectory(rewards=line.held[-1])
    paid = min(steps.score, steps.discounted(discount))
    return line.rewards[-1] < paid and not is_tie(line.rewards[-1], paid)


async def _play(
    simulator: Simulator, snapshot: Frozen, hint: tuple[Action, ...]
) -> Trajectory | None:
    problem, over, made = simulator.problem, False, 0
    problem.restore(snapshot)
    with suppress(OutOfSteps):
        while made < len(hint):
            action = legal_action(hint, made, () if over else problem.actions())
            over = (await problem.play(action))[2]
            held = range(made, made := made + (len(problem.held) or 1))
            for place in (place for place in held if place < len(hint)):
                if not is_same(hint[held[0]], hint[place]):
                    raise ConfigError(
                        f"{_named(hint, place)} cuts short one that action_repeat holds: give each "
                        "action for all its steps, or use action_repeat=1"
                    )
            if over and problem.rules.life_penalty is not None:
                break  # Search looks no further than a lost life.
        return problem.trace.line(over or not problem.actions(), problem.end())
    return None


def legal_action(hint: tuple[Action, ...], place: int, legal: Sequence[Action] | Sampled) -> Action:
    """The action as search has it."""
    action = hint[place]
    if isinstance(legal, Box):
        with suppress(TypeError, ValueError):
            if is_inside(legal, action, as_given=False):
                return boxed(legal.fit(action))
        raise ConfigError(f"{_named(hint, place)} is not within the bounds of the actions there")
    if isinstance(legal, Sampled):
        return boxed(action)
    for each in legal:
        with suppress(Exception):  # It may be comparable only with its own kind.
            if each == action or is_same(each, action):
                return each
    if not legal:
        raise ConfigError(f"{_named(hint, place)} comes after the episode's end: leave it out")
    shown = ", ".join(f"{each!r:.30}" for each in legal[:_ACTIONS_SHOWN])
    raise ConfigError(
        f"{_named(hint, place)} is not legal there: use one of {shown}"
        + ", …" * (len(legal) > _ACTIONS_SHOWN)
    )


def _named(hint: tuple[Action, ...], place: int) -> str:
    return f"action {place + 1} of the hint (hint[{place}], {hint[place]!r:.40})"
