"""`solver=True`: proofs after each complete update, and finding out what counts as a win."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from wuuct.engine.mcts.strategy import MCTS, Extension
from wuuct.engine.strategy import Choice, Context, Simulation
from wuuct.tasks.evaluators import Evaluation
from wuuct.tree.solver import forget_proofs, prove
from wuuct.tree.store import END, ROOT

_SEEN_IN_FULL = 64
"""Simulations after the first prize. Observing more would slow the fused loop by a quarter."""


class Prizes(NamedTuple):
    win: float | None = None
    """The size of every reward so far, if all came at the end and had one size."""
    vary: bool = False


class Proving(Extension):
    """If a game has only wins, draws and losses, one winning move is a proof.

    Where `max_return` is automatic, that is inferred, and a larger prize than any seen may yet turn
    up. So a proof of the root that rests on it stands only while the rest of the budget, with no
    such assumption, does not refute it.
    """

    def __init__(self, context: Context) -> None:
        self.observes = self._infers = context.plan.infers_max_return
        self._prizes = (
            context.earlier.get("prizes", Prizes()) if self._infers else Prizes(vary=True)
        )
        self.max_return = self._prizes.win or context.plan.config.max_return
        self._presumed: Choice | None = None
        self._seen = 0
        if not self._infers:
            prove(context.tree, [ROOT], self.max_return)  # A kept subtree may be enough.

    def observe(self, mcts: MCTS, simulation: Simulation, evaluation: Evaluation) -> None:
        tree, leaf = mcts.tree, simulation.path[-1]
        self._seen += self._prizes != Prizes()
        self.observes = self._infers and self._seen < _SEEN_IN_FULL
        if self._prizes.vary:
            return
        self.see(mcts, [tree.reward[leaf]], tree.kind[leaf] == END)
        for rollout in evaluation.rollouts:
            self.see(mcts, rollout.line.rewards, rollout.line.whole)

    def see(self, mcts: MCTS, rewards: Sequence[float], ended: bool) -> None:
        """Consecutive rewards that any part of the search has met."""
        old = self._prizes
        if old.vary or not any(rewards):
            return
        prize = abs(rewards[-1])
        if not ended or any(rewards[:-1]) or old.win not in (None, prize):
            self._prizes = Prizes(vary=True)
        elif old.win is None:
            self._prizes = Prizes(prize)
        else:
            return
        if old.win is not None:
            forget_proofs(mcts.tree, range(len(mcts.tree)))
        self._presumed, mcts.policy.only_proofs_matter = None, False
        self.max_return = self._prizes.win

    def completed(self, mcts: MCTS, path: list[int]) -> None:
        tree = mcts.tree
        # Not every rollout is observed, but a larger prize shows in the returns.
        if (win := self._prizes.win) is not None:
            largest = max([max(tree.high[node], -tree.low[node]) for node in path])
            self.see(mcts, [max(win, largest)], True)
        prove(tree, path[self._infers :], self.max_return)
        if not self._infers:
            return
        if tree.proven[path[1]]:
            prove(tree, [ROOT], None)  # The root waits for all its actions.
        if tree.proven[ROOT] and self.max_return is not None:
            self._presumed, self.max_return = mcts.choice(), None
            forget_proofs(tree, range(len(tree)))
            mcts.policy.only_proofs_matter = True

    def revise(self, mcts: MCTS, choice: Choice) -> Choice:
        choice = choice if mcts.tree.proven[ROOT] else self._presumed or choice
        return choice._replace(max_return=self._prizes.win)

    def state(self) -> dict[str, Any]:
        return {"prizes": self._prizes} if self._infers else {}
