"""The ways of changing a line, and what each has gained for its steps."""

from random import Random
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.lines import Line
from wuuct.engine.mast_tables import MastTable
from wuuct.engine.planners.portfolio.edits import EDITS, Actions
from wuuct.engine.planners.portfolio.guided_rollout import Guide, Style
from wuuct.engine.planners.portfolio.scheduler import Scheduler

STYLES = ("policy", "evenly", "persistent", "by reward", "by return")
"""The ways that play all anew from some step on: for problems where any change upsets the rest."""

_BY_POLICY, _EVENLY = Style(), Style(evenly=True)
# All untuned.
_PRIOR_TRIES = 20
_FADE = 0.998
_LEAST_SHARE = 0.15
_SHARE_OF_AN_UNPROVEN_STYLE = 0.2
_LINES_READ_IN_FULL = 300


class OperatorState(NamedTuple):
    rewards: MastTable
    returns: MastTable
    tries: dict[str, float]
    gains: dict[str, float]
    reach: float = 1.0


class Operators:
    def __init__(self, config: SearchConfig, rng: Random, earlier: OperatorState | None) -> None:
        none = dict.fromkeys((*EDITS, *STYLES), 0.0)
        known = earlier or OperatorState(MastTable("last action"), MastTable("player"), none, none)
        self._rng = rng
        self._rewards, self._returns = known.rewards.faded(), known.returns.faded()
        self._tries, self._gains, self._reach = dict(known.tries), dict(known.gains), known.reach
        self._scheduler = Scheduler(dict.fromkeys(none, 1.0), config)
        self._credited = self._lines = 0
        self._usual_worth = 0.0
        self._best_style = STYLES[0]
        self._share_out()

    def state(self) -> OperatorState:
        return OperatorState(self._rewards, self._returns, self._tries, self._gains, self._reach)

    def take(self) -> str:
        return self._scheduler.take(self._scheduler.shares)

    def guide(self, way: str, actions: Actions) -> Guide:
        """For a line that departs from these actions at the first."""
        if way in EDITS:
            return Guide(*EDITS[way](actions, self._reach, self._rng)[:3], self.style())
        # A policy that is sure of itself would only play the same line again.
        detours = (0,) if self._rng.random() < 0.5 else ()
        return Guide(actions[: len(detours)], False, detours, self.style(way))

    def starting_with(self, first: object, actions: Actions) -> Guide:
        """As like these actions as a line with that start can be."""
        shares, rest = self._scheduler.shares, list(actions)
        if shares["replace"] > shares["insert"]:
            return Guide((first, *rest[1:]), style=self.style())
        if first in rest:
            rest.remove(first)
        return Guide((first, *rest), in_order=True, style=self.style())

    def style(self, name: str | None = None) -> Style:
        """By default, the one that has gained most."""
        name, rng = name or self._best_style, self._rng
        if name == "persistent":
            return Style(persistence=1 - 0.5 ** rng.randint(1, 5))
        if name in ("by reward", "by return"):
            table = self._rewards if name == "by reward" else self._returns
            return Style(table.mast(draws=rng.choice((2, 4, 16))))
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
        self._scheduler.charge(way, cost)
        if way in ("shift", "swap"):
            # A change that makes no difference was too timid.
            self._reach = max(1.0, min(self._reach * (0.95 if change else 1.1), length / 5))
        self._tries[way] = _FADE * self._tries[way] + cost / (length + 4)
        self._gains[way] = _FADE * self._gains[way] + (change > 0)
        self._credited += 1
        if change > 0 or not self._credited % 32:
            self._share_out()

    def _share_out(self) -> None:
        tries, gains, shares = self._tries, self._gains, self._scheduler.shares
        usual = (sum(gains.values()) + 1) / (sum(tries.values()) + _PRIOR_TRIES)
        for way in tries:
            rate = (gains[way] + _PRIOR_TRIES * usual) / (tries[way] + _PRIOR_TRIES)
            shares[way] = max(_LEAST_SHARE, rate / usual)
            if way in STYLES and rate < 1.5 * usual:
                shares[way] *= _SHARE_OF_AN_UNPROVEN_STYLE
        self._best_style = max(STYLES, key=shares.__getitem__)
