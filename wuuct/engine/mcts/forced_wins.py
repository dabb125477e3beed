"""`tactics=True`: forced wins and losses at the root, by iterative deepening.

Random rollouts are blind to a short combination among many moves, which this finds in a few
thousand steps. The search of each root action is a generator that yields the positions it must see.
"""

from collections import deque
from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import share_of
from wuuct.engine.mcts.proving import Proving
from wuuct.engine.mcts.strategy import MCTS, Extension
from wuuct.engine.plan import BYTES_PER_STEP
from wuuct.engine.strategy import Choice, Context, Job
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Report, Task
from wuuct.tasks.problem import Route
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import distinct_actions
from wuuct.tree.solver import set_proven
from wuuct.tree.store import ROOT

MAX_REPLIES = 200_000
MAX_DEPTH = 9
_SHALLOW_DEPTH = 3
_SHALLOW_STEPS_PER_STEP = 1.0
_DEEP_STEPS_PER_STEP = 0.1
"""The steps that it may take for each of descent's: up to that depth, and beyond. Untuned."""
_FUSED_SPEED = 3
"""The fused loop's steps are so many times cheaper than these."""

Moves: TypeAlias = tuple[Action, ...]
Reply: TypeAlias = tuple[Action, float, int | None]
"""An action, its reward for player 0, and the next mover: None at the end."""


class Forced(NamedTuple):
    """A way to a winning end that the loser cannot avoid."""

    line: Moves
    """Against the longest defence."""
    score: float
    """The winner's least return."""
    total: float | None = None
    """The sum of its rewards, if all its moves are the winner's."""


Analysis: TypeAlias = Generator[Moves, list[Reply], Forced | None]


async def try_all(
    simulator: Simulator, root: Frozen, moves: Moves, most: float
) -> list[Reply] | None:
    """The actions after these moves, up to the first that wins on the spot. None if over `most`."""
    problem, replies = simulator.problem, list[Reply]()
    await problem.start(Route(root, tuple([(action, 0) for action in moves])))
    if len(actions := distinct_actions(problem.env)) > most:
        return None
    rewind, mover = rewinder(problem.env, problem.save()), problem.mover() if actions else 0
    for action in actions:
        if replies:
            rewind()
        reward, _, ended = await problem.play(action, mover)
        replies.append((action, reward, None if ended else problem.mover()))
        if moves and ended and share_of(reward, mover) > 0:
            break
    return replies


class ForcedWins(Extension):
    def __init__(self, context: Context, proving: Proving | None) -> None:
        self._proving = proving
        self._player, self._discount = context.tree.mover[ROOT], context.plan.config.discount
        self._rules = context.plan.rules._replace(wants_line=False)
        # Each of its steps restores a state, which a rollout does only once.
        self._step_cost = 1 + len(context.tree.snapshot[ROOT] or b"") // BYTES_PER_STEP
        self._step_cost *= _FUSED_SPEED if context.plan.evaluator == "fused" else 1
        self._verdicts: dict[Action, tuple[int, Forced]] = {}
        """By root action: the winner, and how."""
        self._known: dict[Moves, list[Reply]] = {}
        self._waiting: deque[tuple[Analysis | None, Moves]] = deque([(None, ())])
        self._depth = self._replies = self._steps = self._in_flight = 0
        self._is_open = True  # Did a line of this depth stop short of an end?

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        while self._has_turn(mcts) and mcts.budget.free_slots() > 0 and self._has_work():
            # Finishing one analysis before the next gives verdicts soonest.
            analysis, moves = self._waiting.pop()
            self._in_flight += 1
            arguments = mcts.tree.snapshot[ROOT], moves, mcts.budget.steps_for_a_task()
            task = Task(try_all, arguments, self._rules, expands=True)
            yield Job(task, partial(self._tell, mcts, analysis, moves))

    def completed(self, mcts: MCTS, path: list[int]) -> None:
        """A forced win of `max_return` is a proof, for either side."""
        tree, proving = mcts.tree, self._proving
        for child in tree.children[ROOT] if self._verdicts else ():
            if proving is None or proving.max_return is None or not tree.discount[child]:
                return
            winner, forced = self._verdicts.get(tree.action[child], (0, None))
            is_open = tree.visits[child] and not tree.proven[child]
            if forced and is_open and forced.score >= proving.max_return:
                rest = share_of(forced.score, winner) - tree.reward[child]
                set_proven(tree, child, rest / tree.discount[child])
                proving.completed(mcts, [ROOT, child])

    def revise(self, mcts: MCTS, choice: Choice) -> Choice:
        """A forced win is played, the quickest first, unless search expects more elsewhere."""
        wins = [forced for winner, forced in self._verdicts.values() if winner == self._player]
        if not wins:
            return choice
        line, score, total = max(wins, key=lambda forced: (forced.score, -len(forced.line)))
        if score < choice.value:
            return choice
        return Choice(line, score, total)

    def _has_turn(self, mcts: MCTS) -> bool:
        share = _SHALLOW_STEPS_PER_STEP if self._depth <= _SHALLOW_DEPTH else _DEEP_STEPS_PER_STEP
        expected = self._steps + self._in_flight * len(mcts.tree.children[ROOT])
        others = mcts.progress.env_steps - self._steps
        return expected * self._step_cost < share * others and self._replies < MAX_REPLIES

    def _has_work(self) -> bool:
        while not (self._waiting or self._in_flight) and self._goes_deeper():
            self._depth, self._is_open = self._depth + 1, False
            for reply in self._known[()]:
                if reply[0] not in self._verdicts:
                    self._advance(self._judge(reply), None)
        return bool(self._waiting)

    def _tell(self, mcts: MCTS, analysis: Analysis | None, moves: Moves, report: Report) -> None:
        self._in_flight, self._steps = self._in_flight - 1, self._steps + report.steps
        if (replies := report.value) is None:  # The budget is too small for a full-width search.
            self._replies = MAX_REPLIES
            return
        self._known[moves] = replies
        self._replies += len(replies)
        if analysis is not None:
            self._advance(analysis, replies)
        for _, reward, mover in replies:
            if reward and self._proving is not None:
                self._proving.see(mcts, [reward], mover is None)
        self.completed(mcts, [ROOT])

    def _goes_deeper(self) -> bool:
        has_won = any(winner == self._player for winner, _ in self._verdicts.values())
        return self._is_open and self._depth < MAX_DEPTH and not has_won

    def _advance(self, analysis: Analysis, replies: list[Reply] | None) -> None:
        try:
            moves = next(analysis) if replies is None else analysis.send(replies)
        except StopIteration:
            return
        self._waiting.append((analysis, moves))

    def _judge(self, reply: Reply) -> Analysis:
        for winner in (self._player, 1 - self._player):
            if forced := (yield from self._after((), reply, winner, self._depth)):
                self._verdicts[reply[0]] = winner, forced
                break
        return None

    def _after(self, moves: Moves, reply: Reply, winner: int, depth: int) -> Analysis:
        """Does this reply lead to a forced win within `depth` moves, itself included?"""
        action, reward, mover = reply
        gain = share_of(reward, winner)
        if mover is None:
            return Forced((action,), gain, gain) if gain > 0 else None
        # A last move by the loser seldom decides, and the next depth looks at it.
        if depth == 1 or (depth == 2 and mover != winner):
            self._is_open = True
            return None
        rest = yield from self._wins((*moves, action), mover, winner, depth - 1)
        if rest is None:
            return None
        total = None if rest.total is None else gain + rest.total
        return Forced((action, *rest.line), gain + self._discount * rest.score, total)

    def _wins(self, moves: Moves, mover: int, winner: int, depth: int) -> Analysis:
        replies = self._known[moves] if moves in self._known else (yield moves)
        ways = []
        for reply in sorted(replies, key=lambda reply: reply[2] is not None):  # Ends first.
            forced = yield from self._after(moves, reply, winner, depth)
            if (mover == winner) == bool(forced):
                return forced
            if forced:
                ways.append(forced)
        if not ways:
            return None
        return Forced(max((way.line for way in ways), key=len), min(way.score for way in ways))
