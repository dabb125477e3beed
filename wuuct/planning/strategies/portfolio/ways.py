"""The ways of changing a line, and what each has gained for its steps."""

from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.experience import Table
from wuuct.planning.strategies.portfolio.edits import EDITS, Actions
from wuuct.planning.strategies.portfolio.retracing import Manner, Recipe
from wuuct.planning.strategies.portfolio.turns import Turns
from wuuct.tasks.habits import Habit

MANNERS = ("policy", "evenly", "persistent", "by reward", "by return")
"""The ways that play all anew from some step on: for problems where any change upsets the rest."""

_BY_POLICY, _EVENLY = Manner(), Manner(evenly=True)
_PRIOR_TRIES = 20
_FADE = 0.998
_LEAST_SHARE = 0.15
_SHARE_OF_AN_UNPROVEN_MANNER = 0.2
_LINES_READ_IN_FULL = 300


class Ways:
    def __init__(self, config: SearchConfig, rng: Random, earlier: "Ways | None") -> None:
        names = (*EDITS, *MANNERS)
        self._rng = rng
        self._rewards: Table = Table("last action", earlier._rewards if earlier else None)
        self._returns: Table = Table("player", earlier._returns if earlier else None)
        self._tries: dict[str, float] = dict(
            earlier._tries if earlier else dict.fromkeys(names, 0.0)
        )
        self._gains: dict[str, float] = dict(
            earlier._gains if earlier else dict.fromkeys(names, 0.0)
        )
        self._reach: float = earlier._reach if earlier else 1.0
        self._turns = Turns(dict.fromkeys(names, 1.0), config)
        self._credited = self._lines = 0
        self._usual_worth = 0.0
        self._best_manner = MANNERS[0]
        self._share_out()

    def take(self) -> str:
        return self._turns.take(self._turns.shares)

    def recipe(self, way: str, actions: Actions) -> Recipe:
        """For a line that departs from these actions at the first."""
        if way in EDITS:
            return Recipe(*EDITS[way](actions, self._reach, self._rng)[:3], self.manner())
        # A policy that is sure of itself would only play the same line again.
        detours = (0,) if self._rng.random() < 0.5 else ()
        return Recipe(actions[: len(detours)], False, detours, self.manner(way))

    def starting_with(self, first: object, actions: Actions) -> Recipe:
        """As like these actions as a line with that start can be."""
        shares, rest = self._turns.shares, list(actions)
        if shares["replace"] > shares["insert"]:
            return Recipe((first, *rest[1:]), manner=self.manner())
        if first in rest:
            rest.remove(first)
        return Recipe((first, *rest), in_order=True, manner=self.manner())

    def manner(self, name: str | None = None) -> Manner:
        """By default, the one that has gained most."""
        name, rng = name or self._best_manner, self._rng
        if name == "persistent":
            return Manner(persistence=1 - 0.5 ** rng.randint(1, 5))
        if name in ("by reward", "by return"):
            table = self._rewards if name == "by reward" else self._returns
            return Manner(Habit(table.leanings, table.context, draws=rng.choice((2, 4, 16))))
        return _EVENLY if name == "evenly" else _BY_POLICY

    def learn(self, rollout: Line, worth: float) -> None:
        self._lines += 1
        if self._lines < _LINES_READ_IN_FULL or not self._lines % 4:
            self._rewards.add_rewards(rollout)
            if self._lines > 1:
                self._returns.add_return(rollout, worth - self._usual_worth)
        self._usual_worth += (worth - self._usual_worth) / min(self._lines, 50)

    def credit(self, way: str, change: float, steps: int, length: int) -> None:
        """`change` is in worth, from a line of this length."""
        cost = steps + 4  # Starting a rollout is not free.
        self._turns.charge(way, cost)
        if way in ("shift", "swap"):
            # A change that makes no difference was too timid.
            self._reach = max(1.0, min(self._reach * (0.95 if change else 1.1), length / 5))
        self._tries[way] = _FADE * self._tries[way] + cost / (length + 4)
        self._gains[way] = _FADE * self._gains[way] + (change > 0)
        self._credited += 1
        if change > 0 or not self._credited % 32:
            self._share_out()

    def _share_out(self) -> None:
        tries, gains, shares = self._tries, self._gains, self._turns.shares
        usual = (sum(gains.values()) + 1) / (sum(tries.values()) + _PRIOR_TRIES)
        for way in tries:
            rate = (gains[way] + _PRIOR_TRIES * usual) / (tries[way] + _PRIOR_TRIES)
            shares[way] = max(_LEAST_SHARE, rate / usual)
            if way in MANNERS and rate < 1.5 * usual:
                shares[way] *= _SHARE_OF_AN_UNPROVEN_MANNER
        self._best_manner = max(MANNERS, key=shares.__getitem__)
