"""Finding out, by their effect, whether a step's draws from the global generators are chance.

A library may draw only to break ties or to name things, and the host's other threads draw too.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any

from wuuct.contracts.environment import Action, Environment, Reward
from wuuct.replicas.guarding import Guard
from wuuct.states import threads
from wuuct.states.draws import drawn_since, look
from wuuct.states.generators import generator_state, set_generator_state
from wuuct.states.global_generators import global_generator
from wuuct.states.transport import Frozen
from wuuct.tasks.problem import Problem
from wuuct.tasks.stepping import any_answer, choices_or_draw
from wuuct.tasks.traits import AssumptionViolated, Traits

# All untuned.
_MAX_REPLAYS = 1000
_MIN_REPLAYS = 8
_FIRST_SECONDS = 0.1
_LATER_SECONDS = 0.005
_ADVANCE_SECONDS = 0.2
_SHARE_OF_TIME = 0.1


class DrawTracer(Guard):
    """If a step has drawn, the steps since the last restore are replayed, and draw anew."""

    def __init__(self, env: Environment, traits: Traits, watched: Sequence[Any] | None) -> None:
        super().__init__(env, traits.owns_actions, watched)
        vars(self).pop("step", None)
        self._traits, self._problem = traits, Problem(env, traits)
        self._is_plain = not (traits.draws_from or traits.owns_actions)
        """No policy draws between steps, so one look for each restore serves them all."""
        self._start: Frozen | None = None
        self._restored: object = None
        self._actions: list[Action] = []
        self._seen: dict[str, object] = {}
        self._has_drawn = False
        self._next_trial = -math.inf
        self._seconds = _LATER_SECONDS if traits.draws_idly else _FIRST_SECONDS

    def step(self, action: Action) -> tuple[Reward, bool]:
        self._actions.append(action)
        if self._is_plain:
            return self.inner.step(action)
        before, answer = look(), self._step(action)
        self._has_drawn = self._has_drawn or look() != before
        return answer

    def restore(self, snapshot: Any) -> None:
        super().restore(snapshot)
        if self._start is None or snapshot is not self._restored:
            self._start, self._restored = self._problem.save(), snapshot
        self._actions = []

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._start = None

    def check(self) -> None:
        super().check()
        drawn, self._has_drawn = self._has_drawn, False
        if self._is_plain:
            before, self._seen = self._seen, look()
            drawn = before != self._seen
        if drawn and self._start is not None and (began := perf_counter()) > self._next_trial:
            seconds, self._seconds = self._seconds, _LATER_SECONDS
            # A policy's later draws must not depend on how many replays there was time for.
            own = list(map(global_generator, self._traits.draws_from))
            states = list(map(generator_state, own))
            self._require_no_effect(self._start, began + seconds)
            for generator, state in zip(own, states, strict=True):
                set_generator_state(generator, state)
            earliest = max(self._next_trial, began - _ADVANCE_SECONDS / _SHARE_OF_TIME)
            self._next_trial = earliest + (perf_counter() - began) / _SHARE_OF_TIME

    def _require_no_effect(self, start: Frozen, deadline: float) -> None:
        outcomes, own, known = set(), list[frozenset[str]](), self._traits.draws_from
        for replays in range(_MAX_REPLAYS):
            work, (outcome, drawn) = threads.work_done(), self._replay(start)
            outcomes.add(outcome)
            if len(outcomes) > 1:
                raise AssumptionViolated(traits={"stochastic": True, "draws_from": known | drawn})
            own += [drawn] * (bool(drawn) and threads.work_done() == work)
            if not drawn or (replays >= _MIN_REPLAYS and perf_counter() > deadline):
                break
        # On a busy virtual machine, a thread's clock may stand still while it runs briefly.
        if len(own) >= _MIN_REPLAYS / 2 and not self._traits.draws_idly:
            raise AssumptionViolated(traits={"draws_idly": True, "draws_from": known.union(*own)})

    def _replay(self, start: Frozen) -> tuple[Hashable, frozenset[str]]:
        """What came of it, and the modules that it drew from."""
        problem, answers = self._problem, list[Hashable]()
        problem.restore(start)
        self._own, before = None, look()
        with suppress(Exception):  # A move may have become illegal, which is another outcome.
            for action in self._actions:
                answers.append(answer := any_answer(self.inner, action, self._step(action)))
                if answer[1]:
                    break
            else:
                answers.append(frozenset(choices_or_draw(self.inner)))
            answers.append(problem.key() if problem.has_keys else None)
        return tuple(answers), drawn_since(before)

    def _step(self, action: Action) -> tuple[Reward, bool]:
        return super().step(action) if self._traits.owns_actions else self.inner.step(action)
