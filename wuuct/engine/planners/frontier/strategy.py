"""How the frontier spreads the budget over its layers."""

import math
from collections import defaultdict
from collections.abc import Iterator
from random import Random
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.engine.mcts.growth import leaf_for
from wuuct.engine.mcts.proving import Proving
from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.planners.frontier.layers import CHILDREN_PER_TURN, DEFAULT_DEPTH, Layers
from wuuct.engine.strategy import Choice, Context, Job, Simulation
from wuuct.tasks.evaluators import Evaluation, Leaf
from wuuct.tree.backup import Returns, Summary, back_up
from wuuct.tree.lines import principal_variation
from wuuct.tree.store import ROOT

MAX_LAYERS_PER_SEARCH = 8
"""More would be narrower. A kept subtree reaches the full depth over the first moves."""
MIN_WIDTH = 4
_MIN_WIDTH_TO_OVERLAP = 16
_UNTIMED_WIDTH = 32
_STARTS_PER_TURN_OF_THE_LOOP = 12
_FEW_WORKERS = 4


class _Note(NamedTuple):
    path: list[int]
    """From the root."""
    seed: int
    prefix: tuple[int, ...]


class Frontier(MCTS):
    """It grows the tree by the same tasks as descent, and chooses the nodes otherwise.

    A simulation's path starts where its layer's lines part. The prefix that they share is updated
    only when it is read, since it may be over a hundred nodes long.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context, Evaluator(), [Proving(context)] * context.plan.config.solver)
        probed = self.progress.env_steps if context.probe else 0
        self.budget.spend_in_bulk(self.config.action_repeat, probed)
        rng = Random(self.rng.getrandbits(63))
        self._layers = Layers(self.tree, self.config, rng, context.earlier)
        self._is_resumed = bool(context.generation)
        self._width = 0.0
        self._started = 0
        self._owed: defaultdict[tuple[int, ...], list[float]] = defaultdict(list)
        """Returns not yet backed up through each prefix."""

    def ask(self) -> Iterator[Job]:
        yield from self.unfinished_jobs()
        layers, in_flight = self._layers, self.progress.in_flight
        slots, workers = self.budget.free_slots(), self.budget.workers.count
        # The loop must get back to the answers before the workers' queues run dry.
        per_turn = _STARTS_PER_TURN_OF_THE_LOOP + max(0, workers - in_flight)
        if workers <= _FEW_WORKERS:  # Their answers are too rare to bring the loop back soon.
            pause = self._started + slots
        else:
            pause = self._started + (per_turn if in_flight < 3 * workers else 3)
        while slots > 0 and self.may_call():
            room = self._width if layers.is_whole else self._half_width()
            # A few left over would make a batch of their own.
            if self._started >= pause and room - layers.expansions > per_turn / 2:
                return
            if layers.expansions < room and (path := layers.select()):
                prefix = () if self.config.solver else layers.prefix
                note = _Note(path, self.rng.getrandbits(63), prefix)
                yield self.job(self.start(path[len(prefix) :], note=note))
                slots, self._started = slots - 1, self._started + 1
            elif not layers.is_whole:
                if not layers.admit_stragglers():
                    return
            elif layers.turn(overlaps=layers.expansions >= _MIN_WIDTH_TO_OVERLAP):
                self._width = self._next_width()
            else:
                return

    def leaf(self, simulation: Simulation) -> Leaf:
        return leaf_for(self.tree, simulation.note.path, self.budget)

    def seed_for(self, simulation: Simulation) -> int:
        seed: int = simulation.note.seed
        return seed

    def observe(self, simulation: Simulation, evaluation: Evaluation) -> None:
        leaf = simulation.path[-1]
        if evaluation.expansion is not None:
            self._layers.features[leaf] = evaluation.expansion.features
        if evaluation.returns:
            self._layers.estimate[leaf] = evaluation.returns[0]

    def finish(self, simulation: Simulation, returns: Returns) -> float:
        returned: float = super().finish(simulation, returns)
        if returns and simulation.note.prefix:
            self._owed[simulation.note.prefix].append(returned)
        return returned

    def choice(self) -> Choice:
        if (best := self._best()) is None:
            return super().choice()._replace(resumable=frozenset([ROOT]))
        if self.config.final_choice == "line" and (whole := self.final.whole_line_over(*best)):
            choice = Choice.of(whole.line, whole.worth)
        else:
            choice = self.final.through(best[0])._replace(value=best[1])
        # Off the chosen line, states were dropped for rivals that are then out of reach.
        return choice._replace(resumable=frozenset(best[0]), stops_from=len(best[0]) - 1)

    def indifference(self) -> str | None:
        # The horizon lengthens over the first moves, and a kept tree outlives its rewards.
        if self._layers.layers_left > 0 or self.tree.low[ROOT] < self.tree.high[ROOT]:
            return None
        return "no reward within max_depth told them apart: raise it, or reward progress"

    def close(self) -> None:
        super().close()
        self._update_prefixes()
        proof = self._best() if self.solved else None
        self._layers.mark(proof[0] if proof else [])

    def state(self) -> dict[str, Any]:
        return self._layers.state()

    def _best(self) -> tuple[list[int], float] | None:
        self._update_prefixes()
        if not self.solved and (best := self._layers.best()):
            return best
        if (child := self.final.best_child()) is None:
            return None
        return principal_variation(self.tree, child), self.tree.value[child] + 0.0

    def _update_prefixes(self) -> None:
        while self._owed:
            prefix, returns = self._owed.popitem()
            back_up(self.tree, prefix, Summary.of(returns), 0, best=True)

    def _half_width(self) -> float:
        """In whole turns, or a state would lose part of one."""
        left = self._left() + self._layers.expansions
        half = min(self._width, left) / 2
        return half - half % CHILDREN_PER_TURN if half < math.inf else half

    def _left(self) -> float:
        """Simulations not yet started."""
        return self.budget.simulations_left() - self.progress.in_flight

    def _next_width(self) -> float:
        layers, done, left = self._layers.layers_left, self._started, self._left()
        if (seconds := self.budget.seconds_left) < math.inf:
            if done:
                left = min(left, done * seconds / (perf_counter() - self.progress.started))
            elif left == math.inf:
                return math.inf if layers == 1 else _UNTIMED_WIDTH
        if layers == 1 and not done:
            return max(left / 2, MIN_WIDTH)  # The rest is a reserve, in case the whole layer dies.
        width = max(left / layers, (done + left) / self._most_layers(), MIN_WIDTH)
        # A last, thin layer would lose most of the frontier.
        return math.inf if left < 1.5 * width else width

    def _most_layers(self) -> int:
        """With a long horizon in hand there is no hurry, and wider layers find more."""
        if self._layers.horizon < DEFAULT_DEPTH or not self._is_resumed:
            return MAX_LAYERS_PER_SEARCH
        return 4 if self._layers.is_recovering else 2
