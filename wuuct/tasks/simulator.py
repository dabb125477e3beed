"""A problem and a policy together: ordering actions, drawing them, values and rollouts."""

import inspect
import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Action, overrides
from wuuct.contracts.lines import Return
from wuuct.contracts.policy import Policy, checked_weights, guides_rollouts, policy_overrides
from wuuct.contracts.sampling import DRAW, Box, Sampled, boxed
from wuuct.errors import InvalidEnvironmentError, PolicyError
from wuuct.tasks.mast import Mast, first_best
from wuuct.tasks.messages import OutOfSteps, Report, Stop, Task
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.problem import Problem
from wuuct.tasks.rollouts import random_walk
from wuuct.tasks.stepping import any_rollout, distinct_actions, other_count

_CHEAP_STEP_SECONDS = 50e-6
_STRIDE_OF_CHEAP_STEPS = 32
"""So a task that is no longer wanted goes on for under 2 ms."""
_MAX_POLICY_DRAWS = 3
"""For one of MAST's actions, where each draw is a call of the user's code."""


class Simulator:
    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.problem, self.policy = problem, policy
        self.has_value = policy_overrides(policy, "value")
        self._has_prior = policy_overrides(policy, "prior")
        self._picks_actions = policy_overrides(policy, "rollout_action")
        self._is_uniform = not guides_rollouts(policy)
        self.is_plain = self._is_uniform and not self.has_value
        """There is nothing to a simulation but its steps."""
        self._has_own_rollouts = (
            overrides(problem.env, "random_rollout") and self.is_plain and not problem.awaits
        )
        self.expansion_seconds = 0.0
        """Of the present task."""
        self.step_seconds = math.inf
        self.snapshot_seconds: float | None = None
        if type(policy) is Policy and isinstance(problem.subject, Adapter):
            problem.subject.stop_observing()

    async def run(self, task: Task, stop: Stop) -> Report:
        started, problem, self.expansion_seconds = perf_counter(), self.problem, 0.0
        problem.begin(task.rules, task.seed, stop)
        try:
            value = await task.function(self, *task.arguments)
        except OutOfSteps:
            value = None
        seconds = perf_counter() - started
        if problem.steps:
            self._note_pace(seconds / problem.steps)
        expanding = self.expansion_seconds or seconds * task.expands
        return Report(value, problem.steps, expanding, seconds - expanding)

    async def choices(self, actions: Sequence[Action] | Sampled, orders: bool = True) -> Choices:
        """Which of the legal `actions` to try. Unless it `orders`, no prior is asked for."""
        if isinstance(actions, Sampled):
            return Choices((DRAW,))
        problem = self.problem
        distinct = distinct_actions(problem.env, actions)
        if not (orders and distinct):
            return Choices(tuple(distinct))
        weights = await self._weights(distinct) if self._has_prior else None
        return choices(distinct, weights, problem.rules, problem.rng)

    async def value(self) -> Return | None:
        if not self.has_value:
            return None
        value = await self.problem.call(self.policy.value, self.problem.subject)
        return None if value is None else self.checked_value(value, self.problem.mover())

    def checked_value(self, value: Any, mover: int) -> Return:
        """From what the policy gave: the mover's number or one for each player, also as arrays."""
        problem, players = self.problem, self.problem.traits.players
        numbers = value.ravel().tolist() if hasattr(value, "ravel") else value
        numbers = tuple(map(float, numbers if hasattr(numbers, "__len__") else [numbers]))
        if not (numbers and math.isfinite(sum(numbers))):
            remedy = ": values must be finite numbers"
        elif len(numbers) == (players or 1):
            return problem.as_return(numbers if players else numbers[0], mover)
        elif len(numbers) > 1 and players <= 0 and problem.takes_turns:
            raise other_count(problem.env, "the policy's value", numbers, 1)
        elif players:
            remedy = ", where each player has a reward: give a value for each"
        else:
            remedy = ": values must be finite numbers, one for each state"
        name = f"{type(self.policy).__name__}.value gave {value} in {problem.env.display_name()}"
        raise PolicyError(name + remedy)

    async def simulate(self) -> tuple[Return, bool]:
        """The estimated return from the present state, and whether a rollout met the end."""
        rules = self.problem.rules
        if not (limit := rules.rollout_steps):
            return await self.value() or 0.0, False
        mix = rules.value_mix
        first = await self.value() if mix and self.has_value else None
        if first is not None and mix == 1:
            return first, False
        if self.leaves_rollouts_to_env():
            return self.own_rollout(limit)
        total, weight, ended = await self.walk(limit)
        if not ended and self.has_value:
            total += weight * (await self.value() or 0.0)
        return total if first is None else mix * first + (1 - mix) * total, ended

    def leaves_rollouts_to_env(self) -> bool:
        rules = self.problem.rules
        is_total_enough = rules.discount == 1 and not (rules.needs_every_step or rules.holds)
        return self._has_own_rollouts and is_total_enough

    def own_rollout(self, limit: int) -> tuple[Return, bool]:
        problem = self.problem
        total, steps = any_rollout(problem.env, problem.rng, limit)
        problem.steps += steps
        is_number = type(total) is float and not problem.traits.players
        return total if is_number else problem.as_return(total, 0), steps < limit

    async def walk(self, limit: int) -> tuple[Return, float, bool]:
        """Up to `limit` of a rollout's decisions. Gives what `Problem.play` does for one."""
        problem, seats = self.problem, self.problem.rules.mast
        if self._is_uniform and problem.is_direct and not (seats or problem.traits.samples):
            return random_walk(problem, limit, problem.rng.random)
        total, weight, action = 0.0, 1.0, None
        for _ in range(limit):
            if not (actions := problem.actions()):
                return total, weight, True
            mover = problem.mover()
            mast = seats and (seats.own if mover == seats.player else seats.others)
            action = await self.pick(actions, mast, mover, action)
            reward, discount, over = await problem.play(action, mover)
            total += weight * reward
            if over:
                return total, weight, True
            weight *= discount
        return total, weight, not problem.actions()

    async def pick(
        self,
        actions: Sequence[Action] | Sampled,
        mast: Mast | None = None,
        mover: int = 0,
        last: Action = None,
    ) -> Action:
        """A rollout's next action: the policy's, or with `mast` the best of a few of those."""
        rng = self.problem.rng
        if mast is not None and (values := mast.values_for(mover, last)):
            if self._picks_actions or isinstance(actions, Sampled):
                count = min(mast.draws, _MAX_POLICY_DRAWS)
                return first_best([await self.pick(actions) for _ in range(count)], values)
            weights = await self._rollout_weights(actions) if self._has_prior else None
            return first_best(rng.choices(actions, weights, k=mast.draws), values)
        if isinstance(actions, Sampled):
            return await self._draw(actions)
        if self._is_uniform:
            return actions[int(rng.random() * len(actions))]
        self.problem.require_a_step()
        if not self._picks_actions:
            weights = await self._rollout_weights(actions)
            return rng.choice(actions) if weights is None else rng.choices(actions, weights)[0]
        action = await self.advice(actions)
        is_legal = action in actions if action is not None else any(a is None for a in actions)
        return actions[actions.index(action)] if is_legal else rng.choice(actions)

    async def advice(self, actions: Sequence[Action] | Sampled) -> Action:
        problem = self.problem
        return await problem.call(self.policy.rollout_action, problem.subject, actions, problem.rng)

    async def _draw(self, actions: Sampled) -> Action:
        problem, rng = self.problem, self.problem.rng
        problem.require_a_step()
        if not self._picks_actions:
            action = await problem.call(actions.draw, rng)
        else:
            action = await self.advice(actions)
            if isinstance(actions, Box):  # A network may give the same action every time.
                action = actions.near(action, rng.random() ** 2, rng)
        if inspect.iscoroutine(action):
            action.close()
            raise InvalidEnvironmentError(
                f"the draw of {problem.env.display_name()} is an async def, which an Environment "
                "cannot await: subclass wuuct.AsyncEnvironment"
            )
        return boxed(action)

    async def _weights(self, actions: Sequence[Action]) -> list[float] | None:
        prior = await self.problem.call(self.policy.prior, self.problem.subject, actions)
        return checked_weights(self.policy, prior, actions)

    async def _rollout_weights(self, actions: Sequence[Action]) -> list[float] | None:
        """A rollout may become the plan, so `min_prior` holds for it too."""
        weights, share = await self._weights(actions), self.problem.rules.min_prior
        if not (weights and share):
            return weights
        least = share * max(weights)
        return [weight if weight >= least else 0.0 for weight in weights]

    def _note_pace(self, cost: float) -> None:
        """Of one step. A cheap one rises slowly, since a pause of the process inflates it."""
        is_cheap = cost < _CHEAP_STEP_SECONDS
        self.step_seconds = min(cost, 1.5 * self.step_seconds) if is_cheap else cost
        self.problem.stride = _STRIDE_OF_CHEAP_STEPS if is_cheap else 1
