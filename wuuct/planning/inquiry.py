"""One call for a search, from the live environment to the result.

The search starts again if a worker finds the problem to be other than it was told.
"""

import dataclasses
import inspect
import math
from functools import partial
from random import Random
from time import perf_counter

from wuuct.contracts.config import SearchConfig, runs_portfolio
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.fitness import require_fit_for_chance
from wuuct.contracts.results import SearchResult
from wuuct.contracts.sampling import DRAW, Box, Sampled
from wuuct.errors import InvalidEnvironmentError, SimulationError, WuuctError
from wuuct.planning.disposal import free_tree_gradually
from wuuct.planning.root import Root
from wuuct.planning.search import Search
from wuuct.planning.strategies.choosing import strategy_for
from wuuct.planning.strategies.general.choosing import require_fit_for_general
from wuuct.planning.tally import Tally
from wuuct.tasks.briefs import Surprise
from wuuct.workers.base import Channel, Workers
from wuuct.workers.briefing import Briefing
from wuuct.workers.threads import aside


class Inquiry:
    def __init__(
        self,
        env: Environment,
        config: SearchConfig,
        resume: SearchResult | None,
        workers: Workers,
        briefing: Briefing,
        has_prior: bool,
    ) -> None:
        self._started = perf_counter()
        self._env = env
        self._config = config
        self._workers = workers
        self._briefing = briefing
        self._has_prior = has_prior
        read = partial(Root, env, config, briefing, resume)
        self._root = aside(read) if briefing.runs_a_loop else read()
        self._channel: Channel | None = None
        self._search: Search | None = None
        self._steps_taken: int | None = None
        self._has_counted_players = False

    @property
    def search(self) -> Search:
        assert self._search is not None
        return self._search

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """As `Search.advance`."""
        while True:
            try:
                if self._search is None:
                    await self._begin()
                await self.search.advance(simulations, seconds)
            except Surprise as surprise:
                await self.aclose()
                self._learn(surprise)
            except WuuctError as error:
                await self.aclose()
                if self._search is not None and self._search.tally.simulations:
                    error.result = self.result()
                raise
            else:
                if self.search.tally.simulations:
                    self._root.let_go()
                return

    def result(self) -> SearchResult:
        result = self.search.result()
        if result.action is DRAW:
            action = self._last_resort()
            return dataclasses.replace(result, action=action, line=(action,))
        if not (live := self._root.live_actions):
            return result
        action = live[result.action]
        return dataclasses.replace(result, action=action, line=(action, *result.line[1:]))

    async def aclose(self) -> None:
        """The search can still give its result."""
        channel, self._channel = self._channel, None
        if channel is None:
            return
        channel.close()
        if self._search is not None:
            self._search.close()
            free_tree_gradually(self._search.tree)
        await channel.drain()
        self._steps_taken = channel.steps_taken

    def _learn(self, surprise: Surprise) -> None:
        if surprise.traits.get("players", 0) > 0:
            if self._has_counted_players:
                raise InvalidEnvironmentError(str(surprise)) from None
            self._has_counted_players = True
        root, self._search = self._root, None
        reading = self._briefing.correct(root.reading, surprise, self._env)
        if surprise.traits and reading.brief.traits == root.reading.brief.traits:
            raise InvalidEnvironmentError(str(surprise)) from None
        root.reading = reading

    def _last_resort(self) -> Action:
        """The deadline came before any draw."""
        sampled = self._root.sampled
        if isinstance(sampled, Sampled) and not inspect.iscoroutinefunction(sampled.draw):
            if not inspect.iscoroutine(action := sampled.draw(Random(self._config.seed))):
                return action
            action.close()
        raise SimulationError(
            f"no action of {self._env.display_name()} was drawn in time: raise the budget"
        )

    async def _begin(self) -> None:
        config, root, workers = self._config, self._root, self._workers
        traits = root.reading.brief.traits
        if traits.stochastic and not (isinstance(root.sampled, Box) and runs_portfolio(config)):
            require_fit_for_chance(config, self._env)
        if traits.is_general:
            require_fit_for_general(config, traits, self._env)
        # A resumed search must not repeat the rollouts of the last one.
        rng = Random(None if config.seed is None else config.seed + (root.generation << 64))
        self._channel = channel = workers.channel(ordered=config.reproducible)
        channel.brief = root.reading.brief
        channel.deadline = self._started + (config.seconds or math.inf)
        channel.step_limit = config.env_steps or math.inf
        channel.steps_taken = self._steps_taken or channel.steps_taken
        await workers.pause()  # Also the shortest search lets the loop run once.
        tally = Tally(self._started)
        tree = await root.plant(rng, channel, tally, self._has_prior)
        self._search = Search(strategy_for, tree, config, workers, channel, rng, tally)
