"""A planner's checks over its life: at its start, on each new level, and around each search."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from time import perf_counter

from wuuct.checks.comparison import ChangedLiveState, Comparison
from wuuct.checks.live import change_detector
from wuuct.checks.trust import Verdict, is_checked, is_refusal, quick_check, quick_effort
from wuuct.contracts.environment import Environment
from wuuct.errors import InvalidEnvironmentError, WuuctError
from wuuct.planning.call import SearchCall
from wuuct.replicas.model import Model
from wuuct.states import threads
from wuuct.tasks.traits import AssumptionViolated

_SHARE_OF_TIME = 0.02
_ADVANCE_FOR_NEW_LEVELS = 0.2
_ADVANCE_FOR_NEW_EPISODES = 0.02
"""The seconds that comparisons may take before searches have earned them."""


class Checks:
    def __init__(
        self,
        model: Model,
        usual: Verdict,
        may_go_inline: bool,
        warn: Callable[[dict[str, str]], None],
    ) -> None:
        self.verdict = usual
        self._model, self._may_go_inline, self._warn = model, may_go_inline, warn
        self._level: tuple[object, object] = None, None
        """The environment that was last compared, and its rules."""
        self._has_moved: Callable[[], bool] = bool
        self._credit = self._cost = 0.0

    async def start(self) -> None:
        if is_checked(env := self._model.env):
            self._has_moved, began = change_detector(env), perf_counter()
            await self._choose_copies(env)
            self._cost = perf_counter() - began
            self._level = env, self.verdict.tracker.problem_id

    async def confirm(self, env: Environment, call: SearchCall, is_resumed: bool) -> bool:
        """For a search that has just read `env`. False if it must read it again, for new copies."""
        if not self._is_due(env, is_resumed, seconds := call.config.seconds):
            return True
        (workers, tracker, _), began, charged = self.verdict, perf_counter(), self._cost
        self._credit -= charged
        self._level, self._has_moved = (env, tracker.problem_id), change_detector(env)
        has_moved, effort, finding = self._has_moved, quick_effort(self._model.policy), None
        try:
            with closing(Comparison(env, tracker, effort)) as comparison:
                deadline = began + min(effort.limit, (seconds or math.inf) / 2)
                finding = await comparison.finding(workers, deadline)
        except ChangedLiveState:
            raise
        except (WuuctError, TimeoutError):
            pass  # The search will meet the same, and report it.
        self._cost = perf_counter() - began
        self._credit += charged - self._cost
        if finding and finding.check == "randomness" and not env.stochastic:
            call.learn(AssumptionViolated(traits={"stochastic": True}))
        if finding is None or finding.check == "randomness":
            return True
        if finding.severity == "warning" and self.verdict.finding:  # It has been told.
            return True
        # Until it has passed, this level must not be let through for want of time.
        self._level, self._credit, self._cost = (None, None), 0.0, 0.0
        if not has_moved():
            await self._choose_copies(env)
        if has_moved():
            if is_refusal(finding):
                raise InvalidEnvironmentError(f"{env.display_name()} fails its check: {finding}")
            return True
        self._level = env, self.verdict.tracker.problem_id
        return False

    @contextmanager
    def untouched(self, env: Environment) -> Iterator[None]:
        """Around a stretch of search. The caller's other tasks and threads may move `env` too."""
        has_changed, began = change_detector(env), perf_counter()
        is_only_task, mark = len(asyncio.all_tasks()) == 1, threads.work_done()
        yield
        self._credit = min(0.0, self._credit + _SHARE_OF_TIME * (perf_counter() - began))
        if has_changed():
            if is_only_task and len(asyncio.all_tasks()) == 1 and threads.work_done() == mark:
                raise ChangedLiveState.of(env)
            text = (
                f"{env.display_name()} changed during a search, whose result is for its earlier "
                "state. Unless your code moved it, its copies share state with it: run wuuct check"
            )
            self._warn({"changed": text})

    def _is_due(self, env: Environment, is_resumed: bool, seconds: float | None) -> bool:
        if not is_checked(env) or (seconds or math.inf) < 10 * self._cost:
            return False
        if self._level[0] is not env or self._level[1] != self.verdict.tracker.problem_id:
            return self._credit > -_ADVANCE_FOR_NEW_LEVELS
        return not is_resumed and self._credit > -_ADVANCE_FOR_NEW_EPISODES and self._has_moved()

    async def _choose_copies(self, env: Environment) -> None:
        model = self._model._replace(env=env)
        self.verdict = await quick_check(model, self.verdict, self._may_go_inline)
        if (finding := self.verdict.finding) and finding.severity == "warning":
            self._warn({"copies": f"{env.display_name()}: {finding}"})
