"""The loop of every search: select, incomplete update, worker, complete update."""

import math
from collections.abc import Callable
from random import Random
from time import perf_counter
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.results import SearchResult
from wuuct.planning.budget import Budget
from wuuct.planning.strategies.base import Scene, Simulation, Strategy
from wuuct.planning.tally import Choice, Tally
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.updates import abandon, incomplete_update
from wuuct.workers.base import Channel, Workers

SLICE_SECONDS = 0.001
"""How long a search runs before it lets the host's other tasks run."""


class Search:
    """Grows `tree`, whose root is described, until the budget in `config` is spent."""

    def __init__(
        self,
        strategy: Callable[[Scene], Strategy],
        tree: Tree,
        config: SearchConfig,
        workers: Workers,
        channel: Channel,
        rng: Random,
        tally: Tally,
    ) -> None:
        self.tally = tally
        self.tree = tree
        self._channel = channel
        self._budget = Budget(config, self.tally, workers, channel)
        self.strategy = strategy(
            Scene(tree, config, rng, self._budget, tally, channel.brief.traits)
        )
        self._at_workers: dict[int, Simulation] = {}
        self._at_ends: list[Simulation] = []
        self._slice_end = perf_counter() + SLICE_SECONDS
        self._exhausted = False
        self._choice: Choice | None = None  # Once closed.

    @property
    def finished(self) -> bool:
        if self._exhausted or perf_counter() >= self._channel.deadline or self.strategy.solved:
            return True
        return not self.tally.in_flight and self._budget.simulations_left() < 1

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """Search to the end; or pause at that many simulations, or at the first after `seconds`."""
        tally = self.tally
        pause = perf_counter() + seconds
        before, is_shared = tally.simulations, self._budget.workers.awaits
        while not self.finished and tally.simulations < simulations:
            began = perf_counter()
            for simulation in self.strategy.select():
                self._start(simulation)
                if is_shared and (now := perf_counter()) >= self._slice_end:
                    await self._pause()  # A thousand may start at once.
                    began += perf_counter() - now
            self._exhausted = not tally.in_flight
            tally.selection_seconds += perf_counter() - began
            self._channel.flush()
            if perf_counter() >= self._slice_end:
                await self._pause()
            if tally.simulations > before and perf_counter() >= pause:
                return
            answer = None
            if self._at_workers and (answer := await self._channel.receive()) is None:
                return
            began = perf_counter()
            if answer is not None:
                tally.add_work(answer[1])
                self._absorb(self._at_workers.pop(answer[0]), answer[1])
            # Paths to an end need no worker. They wait for one's answer all the same, or they
            # could use up the budget before anything was known of the other paths.
            while self._at_ends:
                tally.at_ends -= 1
                self._absorb(self._at_ends.pop(), None)
            tally.backup_seconds += perf_counter() - began

    def close(self) -> None:
        """Take the simulations in flight out of the tree."""
        for simulation in (*self._at_workers.values(), *self._at_ends):
            abandon(self.tree, simulation.path, simulation.size)
        self._at_workers.clear()
        self._at_ends.clear()
        self._choice = self.strategy.choice()
        self.strategy.close()
        self.tree.inherited = {}

    def result(self) -> SearchResult:
        """The best so far. Asking changes nothing in the search."""
        strategy = self.strategy
        stats = self.tally.stats(self.tree, self._budget.workers, self._channel)
        choice = self._choice or strategy.choice()
        if self.tree.default_action:
            choice = Choice(self.tree.default_action)
        return self.tally.result(self.tree, choice, strategy.settings, stats)

    def indifference(self) -> str | None:
        """If the search saw no difference between its actions, the likely cause."""
        tree = self.tree
        compared = sum(bool(tree.visits[child]) for child in tree.children[ROOT])
        return self.strategy.indifference() if compared > 1 and not self.strategy.solved else None

    async def _pause(self) -> None:
        await self._budget.workers.pause()
        self._slice_end = perf_counter() + SLICE_SECONDS

    def _start(self, simulation: Simulation) -> None:
        if simulation.size:
            incomplete_update(self.tree, simulation.path, simulation.size)
        self.tally.in_flight += 1
        self.tally.unobserved += simulation.size
        self._send(simulation)

    def _send(self, simulation: Simulation) -> None:
        request = self.strategy.request(simulation)
        if request is None:
            self.tally.at_ends += 1
            self._at_ends.append(simulation)
        else:
            ticket = self._channel.submit(request, expansion=simulation.expands)
            self._at_workers[ticket] = simulation

    def _absorb(self, simulation: Simulation, answer: Any) -> None:
        strategy, tally = self.strategy, self.tally
        returns = strategy.absorb(simulation, answer)
        if returns is None:
            self._send(simulation)
            return
        tally.simulations += strategy.back_up(simulation, returns)
        tally.in_flight -= 1
        tally.unobserved -= simulation.size
        strategy.completed(simulation)
        self.strategy = strategy.successor or strategy
