"""A planner's checks over its life: at its start, on each new level, and around each search."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from time import perf_counter

from wuuct.checks.comparison import GRACE_SECONDS, ChangedLiveState, Comparison
from wuuct.checks.differences import goes_as_planned
from wuuct.checks.live import answers_of, change_detector, live_walks
from wuuct.checks.trust import Verdict, is_checked, is_refusal, quick_check, quick_effort, thorough
from wuuct.checks.walks import Effort
from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import Environment, overrides
from wuuct.errors import InvalidEnvironmentError, PlannerClosedError, WuuctError
from wuuct.planning.call import SearchCall
from wuuct.replicas.model import Model
from wuuct.states import threads
from wuuct.tasks.traits import AssumptionViolated
from wuuct.workers.base import Workers

_SHARE_OF_TIME = 0.02
_ADVANCE_SECONDS = 0.02
"""What comparisons may take before searches have earned it."""
_FREE_LEVELS = _PROBATION = 8
"""These are counted and not timed, so that a busy machine checks no fewer."""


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
        self._level_of_last_line: tuple[object, object] = None, None
        self._has_left_start: Callable[[], bool] | None = None
        """Until the first search, which the start's comparison serves."""
        self._credit = self._cost = 0.0
        self._new_levels = 0
        self._on_probation = 0
        """After a refusal, so many searches are still to be compared in full, at any cost."""
        self._others: list[Workers] = []
        """Those of the other ways of copying. Searches may still run on an earlier one."""

    async def start(self) -> None:
        if is_checked(env := self._model.env):
            self._has_left_start, began = change_detector(env), perf_counter()
            await self._choose_copies(env)
            self._cost = perf_counter() - began
            self._level = env, self.verdict.tracker.problem_id

    async def close(self) -> None:
        while self._others:
            await self._others.pop().close()

    async def confirm(self, env: Environment, call: SearchCall, is_resumed: bool) -> bool:
        """For a search that has just read `env`. False if it must read it again, for new copies."""
        is_new = is_checked(env) and (self._level[0] is not env or self._has_other_rules())
        if not self._is_due(env, is_new, is_resumed, seconds := call.config.seconds):
            return True
        self._new_levels += is_new
        (workers, tracker, _), began, is_free = self.verdict, perf_counter(), self._is_free(is_new)
        self._credit -= (charged := 0.0 if is_free else self._cost)
        self._level = env, tracker.problem_id
        has_moved, effort, finding = change_detector(env), self._effort(), None
        try:
            with closing(Comparison(env, tracker, effort)) as comparison:
                patience = math.inf if self._on_probation else (seconds or math.inf) / 2
                deadline = began + min(effort.limit, patience)
                finding = await comparison.finding(workers, deadline)
        except (ChangedLiveState, PlannerClosedError):
            raise
        except (WuuctError, TimeoutError):
            pass  # The search will meet the same, and report it.
        self._cost = perf_counter() - began
        self._credit += 0.0 if is_free else charged - self._cost
        if finding and finding.check == "randomness" and not env.stochastic:
            call.learn(AssumptionViolated(traits={"stochastic": True}))
        if finding is None or finding.check == "randomness":
            return True
        # It has been told. But under chance, only a closer look shows how grave a difference is.
        is_told = finding.severity == "warning" and self.verdict.finding
        if is_told and not (env.stochastic and is_free):
            return True
        # Until it has passed, this level must not be let through for want of time.
        self._level, self._credit, self._cost = (None, None), 0.0, 0.0
        if not has_moved():
            await self._choose_copies(env)
        if has_moved():
            if is_refusal(finding):
                self._on_probation = _PROBATION
                raise InvalidEnvironmentError(f"{env.display_name()} fails its check: {finding}")
            return True
        self._level = env, self.verdict.tracker.problem_id
        return False

    def spare_time_for_the_line(self, env: Environment, call: SearchCall) -> None:
        """Where a comparison of its best line is due, the search is to end that much sooner."""
        is_new = self._level != self._level_of_last_line
        if self._can_afford_a_line(env, call, is_new):
            call.spared = self._cost + _SHARE_OF_TIME * (call.config.seconds or 0)

    def _can_afford_a_line(self, env: Environment, call: SearchCall, is_new: bool) -> bool:
        is_due = self._is_free(is_new) or self._credit > -_ADVANCE_SECONDS
        has_lines = is_checked(env) and not (env.stochastic or overrides(env, "player"))
        return is_due and has_lines and (call.config.seconds or math.inf) >= 20 * self._cost

    async def bears_out(self, env: Environment, call: SearchCall) -> bool:
        """Play the best line on the live twin. False if there must be a search on other copies.

        A search seeks out the lines on which its copy is too kind, which random walks seldom meet.
        """
        line, began = call.choice.line, perf_counter()
        # Only the search may have shown that a changed attribute is part of the rules.
        is_new = is_checked(env) and self._has_other_rules()
        is_due = call.spared or (is_new and self._can_afford_a_line(env, call, is_new))
        is_due, effort = is_due or self._on_probation, self._effort()
        is_hurried = call.config.seconds and not self._on_probation
        self._on_probation = max(0, self._on_probation - 1)
        if not (is_due and line) or call.has_been_left():
            return True
        self._new_levels += is_new
        is_free = self._is_free(is_new or self._level != self._level_of_last_line)
        self._level_of_last_line = self._level
        seconds = effort.seconds + _SHARE_OF_TIME * (began - call.search.progress.started)
        effort = effort._replace(line=line.step_actions, seconds=seconds)
        limit = (call.spared or self._cost) if is_hurried else GRACE_SECONDS + 5 * seconds
        deadline = began + (0 if is_hurried else effort.limit / 2)
        walks = await answers_of(live_walks(env, effort), limit, deadline)
        self._credit -= 0.0 if is_free else perf_counter() - began
        workers, tracker, told = self.verdict
        if not walks or goes_as_planned(walks[0][1], line, bool(told)) or call.has_been_left():
            return True
        renewed = tracker.renews
        await self._choose_copies(env, effort._replace(seconds=effort.limit / 4))
        self._level = env, self.verdict.tracker.problem_id
        if (self.verdict.workers, tracker.renews) != (workers, renewed):
            return False
        remedy = (
            "if a library draws random numbers, set stochastic = True and give it a seed in "
            "reseed(); or else run wuuct check"
        )
        text = f"{env.display_name()} itself paid otherwise for the best line than its copy did"
        self._warn({"line": f"{text}, so the plan may be wrong: {remedy}"})
        return True

    @contextmanager
    def untouched(self, env: Environment, call: SearchCall) -> Iterator[None]:
        """Around a stretch of search. The caller's other tasks and threads may move `env` too."""
        if declared(env).skips_start_up_trials:  # Its copies are known to share nothing.
            yield
            return
        if call.has_been_left is bool:
            has_changed = call.has_been_left = change_detector(env, call.snapshot)
        else:
            has_changed = change_detector(env)
        began = perf_counter()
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

    def _effort(self) -> Effort:
        quick = quick_effort(self._model.policy)
        return thorough(quick) if self._on_probation else quick

    def _has_other_rules(self) -> bool:
        return self._level[1] != self.verdict.tracker.problem_id

    def _is_free(self, is_new: bool) -> bool:
        return is_new and self._new_levels <= _FREE_LEVELS

    def _is_due(
        self, env: Environment, is_new: bool, is_resumed: bool, seconds: float | None
    ) -> bool:
        has_left_start, self._has_left_start = self._has_left_start, None
        if self._on_probation:
            return True
        if not is_checked(env) or (seconds or math.inf) < 10 * self._cost:
            return False
        if self._credit <= -_ADVANCE_SECONDS:
            return self._is_free(is_new)
        # Even in a state that seems the same, what pickle drops may have changed.
        return is_new or (not is_resumed and (has_left_start is None or has_left_start()))

    async def _choose_copies(self, env: Environment, effort: Effort | None = None) -> None:
        model, before = self._model._replace(env=env), self.verdict
        try:
            self.verdict = await quick_check(
                model, before, self._may_go_inline, effort or self._effort()
            )
        except InvalidEnvironmentError:
            self._on_probation = _PROBATION
            raise
        if self.verdict.workers is not before.workers:
            self._others.append(self.verdict.workers)
        if (finding := self.verdict.finding) and finding.severity == "warning":
            self._warn({"copies": f"{env.display_name()}: {finding}"})
