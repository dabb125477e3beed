"""`solver=True`: proofs after each complete update, and finding out what counts as a win."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from wuuct.engine.mcts.parts import Extension
from wuuct.engine.strategy import Choice, Context, Simulation
from wuuct.tasks.evaluators import Evaluation
from wuuct.tree.backup import Summary
from wuuct.tree.solver import forget_proofs, prove
from wuuct.tree.store import END, ROOT

if TYPE_CHECKING:
    from wuuct.engine.mcts.strategy import MCTS


class Proving(Extension):
    def __init__(self, context: Context) -> None:
        self.max_return = context.plan.config.max_return
        prove(context.tree, [ROOT], self.max_return)  # A kept subtree may be enough.

    def see(self, mcts: "MCTS", rewards: Sequence[float], ended: bool) -> None:
        """Consecutive rewards that any part of the search has met."""

    def completed(self, mcts: "MCTS", path: list[int]) -> None:
        prove(mcts.tree, path, self.max_return)


class Prizes(NamedTuple):
    win: float | None = None
    """The size of every reward so far, if all came at the end and had one size."""
    vary: bool = False


class ProvingWithInferredWin(Proving):
    """If a game has only wins, draws and losses, one winning move is a proof.

    A larger prize than any seen may yet turn up. So a proof of the root that rests on this only
    stands while the rest of the budget, with no such assumption, does not refute it.
    """

    observes = True

    def __init__(self, context: Context) -> None:
        self._prizes: Prizes = context.earlier.get("prizes", Prizes())
        self.max_return = self._prizes.win
        self._presumed: Choice | None = None

    def observe(self, mcts: "MCTS", simulation: Simulation, evaluation: Evaluation) -> None:
        tree, leaf, returns = mcts.tree, simulation.path[-1], evaluation.returns
        mcts.used_max_return = self._prizes.win
        if self._prizes.vary:
            return
        self.see(mcts, [tree.reward[leaf]], tree.kind[leaf] == END)
        for rollout in evaluation.rollouts:
            self.see(mcts, rollout.line.rewards, rollout.line.whole)
        # Of a task with many simulations, only some rollouts come back.
        if isinstance(returns, Summary) and (win := self._prizes.win) is not None:
            self.see(mcts, [max(win, returns.high, -returns.low)], True)

    def see(self, mcts: "MCTS", rewards: Sequence[float], ended: bool) -> None:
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
        self.max_return = mcts.used_max_return = self._prizes.win

    def completed(self, mcts: "MCTS", path: list[int]) -> None:
        tree = mcts.tree
        prove(tree, path[1:], self.max_return)
        if tree.proven[path[1]]:
            prove(tree, [ROOT], None)  # The root waits for all its actions.
        if tree.proven[ROOT] and self.max_return is not None:
            self._presumed, self.max_return = mcts.choice(), None
            forget_proofs(tree, range(len(tree)))
            mcts.policy.only_proofs_matter = True

    def revise(self, mcts: "MCTS", choice: Choice) -> Choice:
        return choice if self._presumed is None or mcts.tree.proven[ROOT] else self._presumed

    def state(self) -> dict[str, Any]:
        return {"prizes": self._prizes}
