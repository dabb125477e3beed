"""One search: select, incomplete update, worker, complete update."""

import asyncio
import math
from dataclasses import dataclass
from random import Random
from time import perf_counter
from types import MappingProxyType

from wuuct.contracts.config import DEFAULT_SIMULATIONS, SearchConfig
from wuuct.contracts.results import ActionStats, SearchResult, SearchStats
from wuuct.tasks.messages import Expansion, Outcome, Task
from wuuct.tree.selection import final_child, next_outcome, select
from wuuct.tree.store import CHANCE, END, RESERVED, ROOT, Tree
from wuuct.tree.updates import abandon, complete_update, incomplete_update
from wuuct.tree.view import TreeView
from wuuct.workers.base import Channel, Workers

SLICE_SECONDS = 0.001
"""How long a search runs before it lets the host's other tasks run."""
REPRODUCIBLE_PARALLELISM = 8
MAX_DRAWS_PER_TASK = 16


@dataclass(slots=True)
class _Simulation:
    path: list[int]
    draws_outcome: bool = False


class Search:
    """Grows `tree`, whose root is described, until the budget in `config` is spent."""

    def __init__(
        self,
        tree: Tree,
        config: SearchConfig,
        workers: Workers,
        channel: Channel,
        rng: Random,
        started: float,
    ) -> None:
        self.completed = 0
        self._tree = tree
        self._config = config
        self._workers = workers
        self._channel = channel
        self._rng = rng
        self._tie_seed = rng.getrandbits(32)
        self._started = started
        self._slice_end = started  # Even the shortest search lets the loop run once.
        self._budget = config.simulations or (math.inf if config.seconds else DEFAULT_SIMULATIONS)
        self._at_workers: dict[int, _Simulation] = {}
        self._at_ends: list[_Simulation] = []
        self._selection_seconds = self._backup_seconds = 0.0
        self._expansion_seconds = self._simulation_seconds = 0.0
        self._env_steps = 0

    @property
    def finished(self) -> bool:
        return self.completed >= self._budget or perf_counter() >= self._channel.deadline

    async def advance(self, simulations: float = math.inf, seconds: float = math.inf) -> None:
        """Search to the end; or pause at that many simulations, or at the first after `seconds`."""
        pause = perf_counter() + seconds
        before = self.completed
        while not self.finished and self.completed < simulations:
            for _ in range(self._free_slots()):
                self._start_simulation()
            self._channel.flush()
            if perf_counter() >= self._slice_end:
                await asyncio.sleep(0)
                self._slice_end = perf_counter() + SLICE_SECONDS
            if self.completed > before and perf_counter() >= pause:
                return
            if self._at_workers:
                answer = await self._channel.receive()
                if answer is None:
                    return
                self._absorb(self._at_workers.pop(answer[0]), answer[1])
            # Paths to an end need no worker. They wait for one's answer all the same, or they
            # could use up the budget before anything was known of the other paths.
            while self._at_ends:
                self._complete(self._at_ends.pop(), 0.0)

    def abandon(self) -> None:
        """Take the simulations in flight out of the tree."""
        for simulation in (*self._at_workers.values(), *self._at_ends):
            abandon(self._tree, simulation.path)
        self._at_workers.clear()
        self._at_ends.clear()

    def _free_slots(self) -> int:
        config = self._config
        if config.algorithm == "uct":
            parallelism: float = 1
        elif config.parallelism is not None:
            parallelism = config.parallelism
        elif config.reproducible:
            parallelism = REPRODUCIBLE_PARALLELISM
        else:
            # Deep queues feed cheap tasks best, but blind a small search.
            one_each = self._workers.count + self._workers.expansion_count
            modest = max(1, one_each, min(self._budget, 8 * self.completed + 256) // 8)
            parallelism = min(self._workers.capacity(), modest)
        in_flight = len(self._at_workers) + len(self._at_ends)
        return int(min(parallelism, self._budget - self.completed)) - in_flight

    def _start_simulation(self) -> None:
        began = perf_counter()
        path = select(self._tree, self._config, self._rng)
        incomplete_update(self._tree, path)
        self._send(_Simulation(path))
        self._selection_seconds += perf_counter() - began

    def _send(self, simulation: _Simulation) -> None:
        """Ask a worker for what the path's last node lacks."""
        tree, path = self._tree, simulation.path
        leaf = path[-1]
        kind = tree.kind[leaf]
        if kind == END:
            self._at_ends.append(simulation)
            return
        seed = self._rng.getrandbits(63)
        expands = kind in (RESERVED, CHANCE)
        if expands:
            outcomes = tree.children[leaf]
            simulation.draws_outcome = kind == CHANCE
            tree.drawing[leaf] += simulation.draws_outcome
            task = Task(
                *tree.route(path[:-1]),
                seed,
                simulate=not self._workers.expansion_count,
                action=tree.action[leaf],
                draws=max(1, min(tree.draws[leaf], MAX_DRAWS_PER_TASK)),
                known=tuple((tree.key[node], tree.kind[node] == END) for node in outcomes),
                wants_snapshot=not tree.full,
            )
        else:
            task = Task(*tree.route(path), seed)
        self._at_workers[self._channel.submit(task, expansion=expands)] = simulation

    def _absorb(self, simulation: _Simulation, outcome: Outcome) -> None:
        """Put a worker's answer into the tree, and complete or continue its simulation."""
        began = perf_counter()
        self._env_steps += outcome.steps
        self._expansion_seconds += outcome.expansion_seconds
        self._simulation_seconds += outcome.simulation_seconds
        if simulation.draws_outcome:
            simulation.draws_outcome = False
            self._follow_outcome(simulation.path, outcome)
        elif outcome.expansion is not None:
            self._install(simulation.path[-1], outcome.expansion)
        self._backup_seconds += perf_counter() - began
        if outcome.future is not None:
            self._complete(simulation, outcome.future)
        else:
            self._send(simulation)

    def _follow_outcome(self, path: list[int], outcome: Outcome) -> None:
        """Extend the path to the new outcome; if all were known, select on below one."""
        tree, chance = self._tree, path[-1]
        tree.drawing[chance] -= 1
        for place, reward in outcome.repeats:
            tree.count_draw(chance, tree.children[chance][place], reward)
        if (expansion := outcome.expansion) is not None:
            rest = [tree.outcome(chance, expansion.key, ended=not expansion.actions)]
            self._install(rest[0], expansion)
            tree.count_draw(chance, rest[0], expansion.reward)
        else:
            depth = len(path) // 2
            rest = select(tree, self._config, self._rng, next_outcome(tree, chance), depth)
        incomplete_update(tree, rest)
        path += rest

    def _install(self, node: int, expansion: Expansion) -> None:
        tree = self._tree
        # Of several simulations sent through a node in flight, the first to return describes it.
        if tree.kind[node] == RESERVED:
            tree.describe(node, expansion.actions, expansion.player, expansion.key)
            tree.reward[node], tree.discount[node] = expansion.reward, expansion.discount
            tree.seed[node] = expansion.seed
            tree.keep_snapshot(node, expansion.snapshot)

    def _complete(self, simulation: _Simulation, future: float) -> None:
        began = perf_counter()
        complete_update(self._tree, simulation.path, future, self._config)
        self.completed += 1
        self._backup_seconds += perf_counter() - began

    def result(self) -> SearchResult:
        """The best so far. Asking changes nothing in the search."""
        tree = self._tree
        view = TreeView(tree)
        actions = {
            child.action: ActionStats(child.visits, child.value)
            for child in view.children
            if child.visits
        }
        best = final_child(tree, self._config, Random(self._tie_seed))
        if best is not None:
            action = tree.action[best]
        else:
            # Nothing has returned: take the first action drawn from the prior.
            children = tree.children[ROOT]
            action = tree.action[children[0]] if children else tree.untried[ROOT][0]
        return SearchResult(
            action=action,
            value=0.0 if best is None else actions[action].value,
            repeat=self._config.action_repeat,
            simulations=self.completed,
            actions=MappingProxyType(actions),
            stats=self._stats(),
            tree=view,
        )

    def _stats(self) -> SearchStats:
        seconds = perf_counter() - self._started
        expanders = self._workers.expansion_count
        busy = self._simulation_seconds + (0.0 if expanders else self._expansion_seconds)
        return SearchStats(
            seconds=seconds,
            selection_seconds=self._selection_seconds,
            backup_seconds=self._backup_seconds,
            communication_seconds=self._channel.communication_seconds,
            expansion_seconds=self._expansion_seconds,
            simulation_seconds=self._simulation_seconds,
            occupancy=busy / (seconds * max(1, self._workers.count)),
            expansion_occupancy=(
                self._expansion_seconds / (seconds * expanders) if expanders else None
            ),
            env_steps=self._env_steps,
            nodes=len(self._tree),
            snapshot_bytes=self._tree.snapshot_bytes,
        )
