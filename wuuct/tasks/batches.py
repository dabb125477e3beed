"""Tasks with no rollout, whose leaves the policy evaluates in one call."""

from collections.abc import Sequence
from typing import Any

from wuuct.contracts.lines import Line
from wuuct.contracts.policy import BatchPolicy, checked_weights, evaluated
from wuuct.tasks import general
from wuuct.tasks.messages import Expansion, Outcome, Stop, Task
from wuuct.tasks.ordering import choices
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import distinct_actions

_NO_STEPS = Line((), (), False)


def run_batch(runner: Runner, stop: Stop, tasks: Sequence[Task]) -> list[Outcome]:
    """An `Errand`. Its report has the costs, and the outcomes none."""
    policy = runner.policy
    assert isinstance(policy, BatchPolicy)
    walker = general.Simulator(runner, stop) if runner.traits.is_general else runner
    outcomes: list[Any] = []
    leaves, states, actions = [], [], []
    for task in tasks:
        expansion, repeats = _reach(runner, stop, task)
        if task.draws and not (expansion and expansion.actions):
            outcomes.append(Outcome(expansion, repeats, None, 0, 0.0, 0.0))
            continue
        mover = expansion.player if expansion else walker.player()
        leaves.append((len(outcomes), expansion, repeats, mover))
        outcomes.append(None)
        states.append(policy.encode(runner.subject))
        actions.append(expansion.actions if expansion else distinct_actions(runner.env))
    answers = evaluated(policy, states, actions) if states else ()
    line = _NO_STEPS if runner.rules.wants_line else None
    for (place, expansion, repeats, mover), (prior, value) in zip(leaves, answers, strict=True):
        if expansion is not None:
            weights = checked_weights(policy, prior, expansion.actions)
            order, priors = choices(list(expansion.actions), weights, runner.config, runner.rng)
            expansion = expansion._replace(actions=order, priors=priors)
        future = 0.0 if value is None else walker.checked_value(value, mover)
        outcomes[place] = Outcome(expansion, repeats, future, 0, 0.0, 0.0, (), line, b"", True)
    return outcomes


def _reach(runner: Runner, stop: Stop, task: Task) -> tuple[Expansion | None, tuple[Any, ...]]:
    """Bring the environment to the task's leaf."""
    is_general, reached = runner.traits.is_general, (None, ())
    if not task.draws and is_general:
        general.drive(runner, stop, general.Simulator.go_to, task.snapshot, task.replay)
    elif not task.draws:
        runner.go_to(task, stop)
    elif is_general:
        reached = general.drive(runner, stop, general.expand, task, False)
    else:
        return runner.expand(task, stop, orders=False)
    return reached
