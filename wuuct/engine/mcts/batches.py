"""Tasks that hold many simulations, so that a network sees their leaves at once.

Each counts in O before the next is chosen, which is what keeps a batch diverse.
"""

import math
from collections.abc import Iterator
from functools import partial

from wuuct.engine.budget import REPRODUCIBLE_PARALLELISM
from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.strategy import Job, Simulation
from wuuct.tasks.evaluators import evaluate_batch
from wuuct.tasks.messages import Report, Task
from wuuct.tree.store import ROOT

USUAL_SIZE = 16
_ROUNDS = 8
"""A search needs at least this many batches in a row to follow what it learns."""


class Batches(Evaluator):
    def __init__(self) -> None:
        self._out = 0
        self._held = 0
        """Paths that met a leaf in flight. They count in O, but a second look would be the same."""

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        limit, size = self._limit_and_size(mcts)
        left, unfinished = mcts.budget.simulations_left(), mcts.unfinished
        while self._out * size < limit or (unfinished and not self._out):
            in_flight = mcts.progress.unobserved - self._held
            room = int(min(size - len(unfinished), min(limit, left) - in_flight))
            if room < 1 and not unfinished:
                return
            members, held = self._fill(mcts, room)
            sent = {
                each: mcts.leaf(each) for each in members if not mcts.tree.is_known(each.path[-1])
            }
            task = Task(
                evaluate_batch, (list(sent.values()),), mcts.rules, mcts.rng.getrandbits(63)
            )
            self._out, self._held = self._out + 1, self._held + len(held)
            yield Job(
                task if sent else None, partial(self._tell, mcts, (members, list(sent), held))
            )

    def _fill(self, mcts: MCTS, room: int) -> tuple[list[Simulation], list[Simulation]]:
        members, held = list(mcts.unfinished), list[Simulation]()
        mcts.unfinished.clear()
        wanted = len(members) + room
        # A held path costs a descent, which is best spent while the batch is small.
        while (lack := wanted - len(members)) > 0 and len(held) <= max(2 * lack, room // 2):
            path = mcts.policy.select([ROOT])
            (held if mcts.tree.is_being_expanded(path[-1]) else members).append(mcts.start(path))
        return members, held

    def _tell(self, mcts: MCTS, batch: tuple[list[Simulation], ...], report: Report | None) -> None:
        members, sent, held = batch
        self._out, self._held = self._out - 1, self._held - len(held)
        for simulation in held:
            mcts.finish(simulation, ())
        evaluations = dict(zip(sent, report.value if report else (), strict=True))
        for simulation in members:
            if simulation in evaluations:
                mcts.absorb(simulation, evaluations[simulation])
            else:
                mcts.absorb_known(simulation)

    def _limit_and_size(self, mcts: MCTS) -> tuple[int, int]:
        """Of the simulations in flight, and of one batch."""
        config, workers = mcts.config, mcts.budget.workers.count
        if config.algorithm == "uct":
            return 1, 1
        if config.reproducible:  # A network's last digits depend on the size of its batch.
            limit = config.parallelism or REPRODUCIBLE_PARALLELISM
            return limit, max(1, min(limit // 2, USUAL_SIZE // 2))
        # A worker has its next batch while the loop takes in the last.
        batches = 2 * workers or 1
        total = mcts.progress.simulations + mcts.budget.simulations_left()
        usual = min(USUAL_SIZE * batches, total / _ROUNDS, 4 + mcts.tree.visits[ROOT] / 4)
        limit = config.parallelism or max(1, workers, int(usual))
        return limit, math.ceil(limit / (batches if limit >= 8 * batches else workers or 1))
