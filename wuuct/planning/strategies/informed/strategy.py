"""Descent with `transpositions`, `learn_rollouts` or `tactics`."""

import weakref
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.informed.stakes import Stakes
from wuuct.planning.strategies.informed.tactics import Inquiry, Route, Tactics, try_all
from wuuct.planning.strategies.informed.transpositions import Transpositions
from wuuct.planning.strategies.informed.trials import Trials
from wuuct.planning.strategies.sprint import Sprinter, can_sprint_inline
from wuuct.planning.tally import Choice
from wuuct.tasks.messages import Errand, Outcome, Request, Rules
from wuuct.tree.proofs import forget_proofs, prove, settle_root
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns

_STAKES, _TRIALS = "stakes", "trials"
_SHALLOW_DEPTH = 3
_SHALLOW_STEPS_PER_STEP = 1.0
_DEEP_STEPS_PER_STEP = 0.1
"""The steps that tactics may take for each of descent's: up to that depth, and beyond."""
_SPRINT_SPEED = 3
"""Its steps are so many times cheaper than those of tactics."""


class _Question(NamedTuple):
    inquiry: Inquiry
    route: Route


class Informed(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        tree, config = self.tree, self.config
        self.rules = self.rules._replace(wants_line=True)
        self._transpositions = Transpositions(tree) if config.transpositions else None
        self._trials = (
            Trials(1 + tree.has_opponent, tree.inherited.get(_TRIALS))
            if config.learn_rollouts
            else None
        )
        takes_single_steps = config.action_repeat == 1 and config.life_penalty is None
        has_tactics = config.tactics and tree.has_opponent and not tree.stochastic
        sees_all = config.max_width is None and not config.min_prior and takes_single_steps
        self._tactics = Tactics(tree.sign[ROOT]) if has_tactics and sees_all else None
        self._tactics_steps = 0
        self._presumed: Choice | None = None
        self._stakes: Stakes | None = None
        if config.auto:
            self._stakes = tree.inherited.get(_STAKES, Stakes(vary=not takes_single_steps))
            self.config = config.replace(max_return=self._stakes.win if self._stakes else None)
        if self._tactics is not None or self._stakes is not None:
            forget_proofs(tree, [ROOT])  # It may have rested on lines that are not in the tree.
        self._sprinter = None
        if not (config.transpositions or config.learn_rollouts) and can_sprint_inline(scene):
            self._sprinter = Sprinter(
                tree, config, self.lines, self.rng, referee=weakref.proxy(self)
            )

    def select(self) -> Iterator[Simulation]:
        while self.budget.free_slots() > 0:
            if (
                self._tactics
                and self._is_turn_of(self._tactics)
                and (asked := self._tactics.next())
            ):
                yield Simulation([], size=0, expands=True, note=_Question(*asked))
            else:
                yield Simulation([], size=0) if self._sprinter else self.descend()

    def request(self, simulation: Simulation) -> Request | None:
        if isinstance(question := simulation.note, _Question):
            return Errand(
                try_all,
                (self.tree.snapshot[ROOT], question.route),
                Rules.of(self.config),
                expands=True,
            )
        if self._sprinter is not None:
            return self._sprinter.errand(self)
        if self._trials is not None:
            simulation.note, habits = self._trials.next(self.rng)
            self.rules = self.rules._replace(habits=habits)
        return super().request(simulation)

    def absorb(self, simulation: Simulation, answer: Any) -> float | Returns | None:
        if isinstance(question := simulation.note, _Question):
            assert self._tactics is not None
            self._tactics_steps += answer.steps
            self._tactics.answer(*question, answer.value)
            for _, reward, mover in answer.value:
                if reward:
                    self.see([reward], not mover)
            return Returns.none()
        if self._sprinter is not None:
            return self._sprinter.report(self, answer)
        future = super().absorb(simulation, answer)
        if isinstance(answer, Outcome):
            self._learn(simulation, answer)
        return future

    def completed(self, simulation: Simulation) -> None:
        if simulation.size:
            super().completed(simulation)
        if self._tactics is not None and self._tactics.verdicts:
            self._apply_verdicts(self._tactics)

    def prove(self, path: list[int]) -> None:
        if self._stakes is None:
            super().prove(path)
            return
        # A larger prize than any seen may yet turn up, so the root waits for all its actions.
        prove(self.tree, path[1:], self.config)
        if self.tree.proven[path[-1]]:
            settle_root(self.tree)
        if self.tree.proven[ROOT] and self.config.max_return is not None:
            # The proof stands unless the rest of the budget, with no such assumption, refutes it.
            self._presumed, self.config = self.choice(), self.config.replace(max_return=None)
            forget_proofs(self.tree, range(len(self.tree)))
            self.tree.only_proofs_matter = True

    def choice(self) -> Choice:
        """A forced win is played, the quickest first, unless search expects more elsewhere."""
        if self._presumed is not None and not self.tree.proven[ROOT]:
            return self._presumed
        choice, sign = super().choice(), self.tree.sign[ROOT]
        verdicts = self._tactics.verdicts.values() if self._tactics else ()
        wins = [forced for winner, forced in verdicts if winner == sign]
        if not wins or self.config.discount < 1:
            return choice
        line, score = max(wins, key=lambda forced: (forced.score, -len(forced.line)))
        return (
            choice
            if score < choice.value
            else Choice(line, score, score if len(line) == 1 else None)
        )

    @property
    def settings(self) -> SearchConfig:
        if self._stakes is None:
            return self.config
        return self.config.replace(max_return=self._stakes.win)

    def close(self) -> None:
        if self.tree.solitary:
            super().close()
        self.tree.memory[_TRIALS] = self._trials
        if self._stakes is not None:
            self.tree.memory[_STAKES] = self._stakes

    def _learn(self, simulation: Simulation, answer: Outcome) -> None:
        tree, path, expansion, line = self.tree, simulation.path, answer.expansion, answer.line
        if expansion is not None:
            self.see([expansion.reward], not expansion.actions)
            if self._transpositions is not None:
                self._transpositions.note(path)
        if line is not None and answer.future is not None:
            self.see(line.rewards, line.whole)
            if self._trials is not None:
                expected = next((tree.mean[n] for n in reversed(path) if tree.visits[n] > 3), None)
                if expected is not None:
                    self._trials.observe(
                        simulation.note, line, answer.movers, answer.future - expected
                    )

    def see(self, rewards: Sequence[float], ended: bool) -> None:
        if (
            self._stakes is not None
            and (stakes := self._stakes.seeing(rewards, ended)) is not self._stakes
        ):
            if self._stakes.win is not None:
                forget_proofs(self.tree, range(len(self.tree)))
            self._presumed, self.tree.only_proofs_matter = None, False
            self._stakes, self.config = stakes, self.config.replace(max_return=stakes.win)

    def _is_turn_of(self, tactics: Tactics) -> bool:
        share = _SHALLOW_STEPS_PER_STEP if tactics.depth <= _SHALLOW_DEPTH else _DEEP_STEPS_PER_STEP
        if self._sprinter is not None:
            share /= _SPRINT_SPEED
        expected = self._tactics_steps + tactics.in_flight * len(self.tree.children[ROOT])
        return expected < share * (self.tally.env_steps - self._tactics_steps)

    def _apply_verdicts(self, tactics: Tactics) -> None:
        """A forced win of `max_return` is a proof, for either side."""
        tree, win = self.tree, self.config.max_return
        if win is None or not self.config.solver or self.config.discount < 1:
            return
        for child in tree.children[ROOT]:
            verdict = tactics.verdicts.get(tree.action[child])
            if (
                verdict
                and tree.visits[child]
                and not tree.proven[child]
                and verdict[1].score >= win
            ):
                tree.proven[child] = True
                tree.exact[child] = verdict[0] * verdict[1].score - tree.reward[child]
                self.prove([ROOT, child])
