"""The planner: owns the workers, and runs searches on them."""

import asyncio
import logging
import math
import os
from collections.abc import AsyncGenerator, Callable, Iterable
from concurrent.futures import Executor
from contextlib import aclosing, nullcontext
from functools import partial
from random import Random
from typing import Self

from wuuct.checks.live import change_detector
from wuuct.contracts.adapter import Adapter, declared
from wuuct.contracts.config import SearchConfig, with_budget
from wuuct.contracts.environment import (
    Action,
    AsyncEnvironment,
    Environment,
    overrides,
    require_environment,
)
from wuuct.contracts.policy import Policy
from wuuct.contracts.results import Move, SearchResult
from wuuct.contracts.validation import check_number
from wuuct.engine.plan import Facts, PolicyFacts
from wuuct.engine.resolve import resolve
from wuuct.engine.strategy import ALL_ENDS_ALIKE
from wuuct.errors import ConfigError, InvalidEnvironmentError, PlannerClosedError
from wuuct.planning.backend import Backend, Reader
from wuuct.planning.call import SearchCall, Services
from wuuct.planning.episode import Episode, Step, follow
from wuuct.planning.hints import checked_hint
from wuuct.planning.preparing import prepared_model
from wuuct.planning.root import origin_of
from wuuct.planning.scaling import SparePool
from wuuct.plugins import load_policy
from wuuct.replicas.model import Model
from wuuct.replicas.tracking import CopyTracker
from wuuct.tasks.traits import Traits
from wuuct.tree.view import foreseen_reward
from wuuct.workers.base import Workers
from wuuct.workers.options import WorkerOptions
from wuuct.workers.threads import in_thread

logger = logging.getLogger("wuuct")


class Planner:
    """Parallel tree search, as an async context manager that owns its workers.

    Args:
        env: The model that each worker copies.
        config: None takes `env.recommended_config()`, as the policy adjusts it.
        policy: A `Policy`, the path of a policy file, or the name of an installed policy.
        workers: Processes. 0 runs inline. None times a few simulations, then stays inline if
            they are cheap and otherwise starts one process a core. So does a long search.
        expansion_workers: Above 0, these processes expand and `workers` only simulate.
        executor: Runs the tasks instead of processes of our own, and is left open. `workers` is
            then the number of its workers to keep busy.
        task_timeout: Seconds after which a task's worker is replaced and the task retried.
            With an `AsyncEnvironment`, it limits each call.
        start_method: `"spawn"` or `"forkserver"`.
        check: Compare search's copy with the live environment, and refuse one that would mislead.
    """

    def __init__(
        self,
        env: Environment,
        config: SearchConfig | None = None,
        *,
        policy: Policy | str | os.PathLike[str] | None = None,
        workers: int | None = None,
        expansion_workers: int = 0,
        executor: Executor | None = None,
        task_timeout: float | None = None,
        start_method: str = "spawn",
        check: bool = True,
    ) -> None:
        self._env = require_environment(env)
        self._config = env.recommended_config() if config is None else config
        if not isinstance(self._config, SearchConfig):
            raise ConfigError(f"config must be a SearchConfig or None, not {self._config!r:.60}")
        if env.stochastic and config is not None and config.selection != "portfolio":
            resolve(config, Facts(env.display_name(), Traits(stochastic=True)))  # It may refuse.
        self._takes_recommendation = config is None
        self._policy = policy
        self._options = WorkerOptions(
            workers,
            expansion_workers,
            executor,
            task_timeout,
            start_method,
            isinstance(env, AsyncEnvironment),
        )
        self._check = check
        self._policy_facts = PolicyFacts()
        self._warned_of: set[str] = set()
        self._backend = Backend(self._options, self._warn)
        self._spare: SparePool | None = None
        self._last_moves: dict[int, SearchResult] = {}  # By the id of each environment in play.
        self._loop: asyncio.AbstractEventLoop | None = None
        self._starting: asyncio.Task[None] | None = None
        self._closing: asyncio.Task[None] | None = None
        self._ready = False

    @property
    def config(self) -> SearchConfig:
        """The settings in use. A policy's recommendation shows once the planner is open."""
        return self._config

    @property
    def workers(self) -> int:
        """The number of simulation workers of the open planner. 0 means inline."""
        self._require_open()
        return (
            self._spare.backend if self._spare and self._spare.is_ready else self._backend
        ).workers.count

    async def __aenter__(self) -> Self:
        """Start the workers. If this fails or is cancelled, none is left."""
        if self._starting is not None and not (self._closing and self._closing.done()):
            raise ConfigError("this planner is already open: share it, or make another")
        self._loop = asyncio.get_running_loop()
        self._closing = self._spare = None
        self._backend = Backend(self._options, self._warn)
        self._starting = starting = asyncio.create_task(self._start())
        try:
            await asyncio.wait([starting])
            if self._closing is not None:
                raise PlannerClosedError("the planner was closed while it started")
            starting.result()
        except BaseException:
            await self.aclose()
            raise
        self._ready = True
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Stop the workers, in about a second at most. Running searches raise an error.

        It can be repeated. If it is cancelled, closing goes on in the background.
        """
        self._ready = False
        if self._starting is None:
            return
        if self._closing is None:
            self._closing = asyncio.create_task(self._close(self._starting))
        if not self._closing.done():
            await asyncio.shield(self._closing)

    async def search(
        self,
        env: Environment,
        *,
        simulations: int | None = None,
        seconds: float | None = None,
        env_steps: int | None = None,
        resume: SearchResult | None = None,
        seed: int | None = None,
        hint: Iterable[Action] | None = None,
    ) -> SearchResult:
        """Plan from the current state of `env`, which is left untouched.

        A budget given here replaces all budgets of the config, and `seed` its seed. `resume`
        takes this planner's last result, and keeps the subtree that matches the state of `env`.
        `hint` is a line of your own, which search plays first. The result is never worse.

        Cancelling abandons the simulations in flight. Their workers stop at the next step.
        """
        config = self._budgeted(simulations, seconds, env_steps, seed)
        read, call = partial(self._call, env, config, resume, checked_hint(hint)), None
        is_resumed = resume is not None or id(env) in self._last_moves
        while call is None or not await self._is_borne_out(call, env):
            async with aclosing(await self._checked_call(read, env, is_resumed)) as call:
                await self._advance(call, env, read)
        return self._final_result(call, is_resumed)

    async def stream(
        self,
        env: Environment,
        *,
        simulations: int | None = None,
        seconds: float | None = None,
        env_steps: int | None = None,
        resume: SearchResult | None = None,
        seed: int | None = None,
        interval: float = 0.1,
        hint: Iterable[Action] | None = None,
    ) -> AsyncGenerator[SearchResult]:
        """The results of one search as it improves. The last is what `search` would return.

        A result comes whenever the simulations have doubled or `interval` seconds have passed.
        No simulation starts while the caller holds one. Cancelling or leaving the loop ends the
        search.
        """
        check_number("interval", interval, 0)
        config = self._budgeted(simulations, seconds, env_steps, seed)
        read, call = partial(self._call, env, config, resume, checked_hint(hint)), None
        while call is None or not await self._is_borne_out(call, env):
            async with aclosing(await self._checked_call(read, env, resume is not None)) as call:
                await self._advance(call, env, read, 1, interval)
                while not call.search.finished:
                    yield call.result()
                    doubled = 2 * call.search.progress.simulations + 1
                    await self._advance(call, env, read, doubled, interval)
        yield self._final_result(call, resume is not None)

    async def play(
        self,
        env: Environment,
        *,
        simulations: int | None = None,
        seconds: float | None = None,
        env_steps: int | None = None,
        max_moves: int | None = None,
        seed: int | None = None,
    ) -> AsyncGenerator[Move]:
        """Play `env` from its current state to the end, and yield each move once it is made.

        Budgets are for each decision. Cancelling leaves `env` after the last move yielded.
        """
        episode = Episode(env, max_moves)
        seed = self._budgeted(simulations, seconds, env_steps, seed).seed
        seeds = Random(seed)
        result: SearchResult | None = None
        has_own_key = overrides(env, "key") and not isinstance(env, Adapter)
        has_changed: Callable[[], bool] = bool
        while not episode.over:
            if result is not None and not has_changed():
                self._last_moves[id(env)] = result
            try:
                result = await self.search(
                    env,
                    simulations=simulations,
                    seconds=seconds,
                    env_steps=env_steps,
                    resume=result if self._config.reuse_tree else None,
                    seed=None if seed is None else seeds.getrandbits(63),
                )
            finally:
                self._last_moves.pop(id(env), None)
            async for step in follow(episode, result, self._backend.tracker.runs_a_loop):
                self._compare(step, result)
                if not step.held:
                    self._backend.tracker.allow_for_a_step(env, origin_of(result).problem_id)
                # The caller may make moves too, which a key without a step counter would hide.
                has_changed = change_detector(env) if has_own_key else bool
                yield Move(**step._asdict(), result=result)

    async def _start(self) -> None:
        await self._backend.start(model := await in_thread(self._model), self._check)
        backend, count = self._backend, self._options.spare_count()
        has_usual_copies = not (backend.tracker.copies_deeply or backend.tracker.renews)
        if count and has_usual_copies and not backend.workers.count:
            self._spare = SparePool(self._options, count, model, self._check)

    def _model(self) -> Model:
        given = None if self._takes_recommendation else self._config
        model, self._policy_facts = prepared_model(self._env, load_policy(self._policy), given)
        self._config = model.config
        return model

    async def _close(self, starting: "asyncio.Task[None]") -> None:
        starting.cancel()
        await asyncio.gather(starting, return_exceptions=True)
        await asyncio.gather(*(each.close() for each in (self._backend, self._spare) if each))

    def _require_open(self) -> None:
        if not self._ready:
            raise PlannerClosedError(
                "the planner is not open: use it inside `async with wuuct.Planner(env) as planner`"
            )

    def _budgeted(
        self,
        simulations: int | None,
        seconds: float | None,
        env_steps: int | None,
        seed: int | None,
    ) -> SearchConfig:
        if seed is None and self._config.reproducible and self._config.seed is None:
            seed = 0
        given = {
            "simulations": simulations,
            "seconds": seconds,
            "env_steps": env_steps,
            "seed": seed,
        }
        return with_budget(self._config, **{k: v for k, v in given.items() if v is not None})

    def _call(
        self,
        env: Environment,
        config: SearchConfig,
        resume: SearchResult | None,
        hint: tuple[Action, ...],
        workers: Workers,
        tracker: CopyTracker,
    ) -> SearchCall:
        services = Services(workers, tracker, self._policy_facts, self._warn)
        return SearchCall(env, config, services, resume, self._last_moves.get(id(env)), hint)

    async def _checked_call(self, read: Reader, env: Environment, is_resumed: bool) -> SearchCall:
        self._require_open()
        if asyncio.get_running_loop() is not self._loop:
            raise ConfigError(
                "this planner belongs to another event loop: "
                "reach it with asyncio.run_coroutine_threadsafe"
            )
        if env is not self._env:
            self._require_same_kind(require_environment(env))
        return await self._backend.call(read, env, is_resumed)

    async def _advance(
        self,
        call: SearchCall,
        env: Environment,
        read: Reader,
        simulations: float = math.inf,
        seconds: float = math.inf,
    ) -> None:
        checks = self._backend.checks
        with nullcontext() if checks is None else checks.untouched(env, call):
            if self._spare is None:
                await call.advance(simulations, seconds)
            else:
                await self._spare.advance(call, env, read, simulations, seconds)

    async def _is_borne_out(self, call: SearchCall, env: Environment) -> bool:
        judge = self._spare if self._spare and call.has_moved else self._backend
        return await judge.bears_out(env, call)

    def _warn(self, texts: dict[str, str], **extra: bool) -> None:
        """Once for each subject."""
        if news := [text for subject, text in texts.items() if subject not in self._warned_of]:
            self._warned_of.update(texts)
            logger.warning("%s", "; ".join(news), extra=extra)

    def _final_result(self, call: SearchCall, is_mid_episode: bool) -> SearchResult:
        cause = call.indifference()
        # Late in an episode, it is no news that the outcome is settled.
        if cause and not (is_mid_episode and cause == ALL_ENDS_ALIKE):
            text = f"A search of {self._env.display_name()} saw no difference between its actions"
            self._warn({"guess": f"{text}, so it guessed: {cause}"}, guessed=True)
        return call.result()

    def _compare(self, step: Step, result: SearchResult) -> None:
        """The last defence against a model that is not the live environment."""
        foreseen = foreseen_reward(result)
        if foreseen is None or math.isclose(foreseen, step.reward, rel_tol=1e-6, abs_tol=1e-9):
            return
        text = (
            f"{self._env.display_name()} paid {step.reward:g} for {step.action!r:.60}, and "
            f"{foreseen:g} in search, so its plans may be wrong: run wuuct check to find what its "
            "copies lack"
        )
        self._warn({"step": text})

    def _require_same_kind(self, env: Environment) -> None:
        model = self._env
        is_other_class = type(env) is not type(model)
        if is_other_class or (
            declared(model).name_is_kind and env.display_name() != model.display_name()
        ):
            raise (ConfigError if is_other_class else InvalidEnvironmentError)(
                f"{env.display_name()} is of another kind than {model.display_name()}, which this "
                "planner's workers simulate: open a planner for it"
            )
        proves_by_it = self._takes_recommendation and self._config.max_return is not None
        if (
            proves_by_it
            and env.recommended_config().max_return != model.recommended_config().max_return
        ):
            raise ConfigError(
                f"this planner's max_return does not hold for this {env.display_name()}: "
                "open a planner for it"
            )
