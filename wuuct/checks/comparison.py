"""The comparison of search's copy with the live environment, which takes some 20 ms."""

from collections.abc import Callable
from contextlib import closing
from time import perf_counter
from typing import Any

from wuuct.checks.findings import Finding
from wuuct.checks.live import answers_of, change_detector, live_state, live_walks
from wuuct.checks.replays import check_live_walks, check_own_walks
from wuuct.checks.walks import Effort
from wuuct.contracts.environment import AsyncEnvironment, Environment
from wuuct.errors import InvalidEnvironmentError, SimulationError
from wuuct.replicas.tracking import CopyTracker, Inspection
from wuuct.states import threads
from wuuct.states.global_generators import modules_with_generators
from wuuct.tasks.messages import Rules, Task
from wuuct.tasks.traits import AssumptionViolated
from wuuct.workers.base import Workers
from wuuct.workers.threads import aside

GRACE_SECONDS = 0.3
"""For the live walks, beyond twice the time of the copy's own. They may wait for a lost thread."""


class ChangedLiveState(InvalidEnvironmentError):
    @classmethod
    def of(cls, env: Environment) -> "ChangedLiveState":
        remedy = "give each copy its own, made in __setstate__"
        if isinstance(env, AsyncEnvironment):
            remedy = "let restore() assign all that snapshot() saves"
        return cls(
            f"simulating a copy of {env.display_name()} changed the live one, so they share some "
            f"state, as through a global or one outside simulator: {remedy}, and reset the live one"
        )


class OnlyTheCopyRaises(SimulationError):
    finding: Finding


class Comparison:
    """Reads all that it needs from `env` at once, so the caller may then move on."""

    def __init__(self, env: Environment, tracker: CopyTracker, effort: Effort) -> None:
        self._env, self._tracker, self._effort = env, tracker, effort

        def read() -> tuple[Any, Inspection]:
            live = live_state(env, effort.observes, tracker.copies_deeply)
            return live, tracker.read(env, live and live[0], ())

        self._live, self._inspection = aside(read) if tracker.runs_a_loop else read()
        self._forked = self._live and live_walks(env, effort)
        self.is_whole = self._live is None
        """It lacked none of the live walks that there could be."""
        self.only_suspects = False
        """Its finding may be of a new episode, whose reset changed something outside the state."""

    async def finding(self, workers: Workers, deadline: float) -> Finding | None:
        """Raises what a step of the copy raises, and TimeoutError at the deadline."""
        began, live = perf_counter(), self._live
        if live is None:
            self._tracker.distrust_first_copy()  # The check resets it.
        try:
            own = await self._ask(workers, deadline, check_own_walks, live)
        except SimulationError as error:
            found = live and await self._against_live_walks(workers, began, deadline)
            if not (found and found.check == "step"):
                raise
            (explained := OnlyTheCopyRaises(*error.args)).finding = found
            raise explained from error
        is_enough = self._env.stochastic and not self._effort.inspects
        if live is None or (own and (own.severity == "error" or is_enough)):
            return own
        found = await self._against_live_walks(workers, began, deadline)
        self.only_suspects = bool(
            found and not own and self._effort.is_quick and not self._effort.line
        )
        return found if found and (found.severity == "error" or not own) else own

    def close(self) -> None:
        if self._forked:
            self._forked.end()

    async def _against_live_walks(
        self, workers: Workers, began: float, deadline: float
    ) -> Finding | None:
        grace = min(GRACE_SECONDS + 2 * (perf_counter() - began), deadline - perf_counter())
        if not (walks := await answers_of(self._forked, grace, (perf_counter() + deadline) / 2)):
            return None
        self.is_whole = True
        if self._tracker.copies_deeply:  # Those of new episodes have come as pickles.
            walks = [walk for walk in walks if walk[0] is None]
        return await self._ask(workers, deadline, check_live_walks, self._live[0], walks)

    async def _ask(
        self, workers: Workers, deadline: float, function: Callable[..., Any], *arguments: Any
    ) -> Finding | None:
        task, tracker = Task(function, (*arguments, self._effort), Rules(), 0), self._tracker
        while True:
            spec = self._inspection.spec
            # The checks judge the environment by what it declares.
            traits = spec.traits.knowing(tracker.known)._replace(
                watches_generators=False, seeks_chance=False
            )
            with closing(workers.channel(retry=False)) as channel:
                channel.spec, channel.deadline = spec._replace(traits=traits), deadline
                # Inline, nothing else runs meanwhile.
                has_changed = bool if workers.count else change_detector(self._env)
                mark = threads.work_done()
                try:
                    report = await channel.ask(task)
                except AssumptionViolated as violation:
                    corrected = tracker.correct(self._inspection, violation, self._env)
                    if corrected == self._inspection and traits.knowing(tracker.known) == traits:
                        raise
                    self._inspection = corrected
                    continue
                finally:
                    if threads.work_done() == mark and has_changed():
                        raise ChangedLiveState.of(self._env)
            if report is None:
                raise TimeoutError
            finding: Finding | None = report.value
            if not (finding and traits.traces_draws and not traits.draws_from):
                return finding
            # The draws that were put down to another thread may be the cause.
            tracker.known["draws_from"] = frozenset(modules_with_generators())
