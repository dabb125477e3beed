"""What each way of changing a line has gained for its steps, and so how often to try it."""

from dataclasses import dataclass, field, replace
from itertools import accumulate
from random import Random

from wuuct.contracts.lines import Trajectory
from wuuct.engine.mast_tables import MastTable
from wuuct.engine.planners.portfolio.annealing import ROLLOUT, Tally
from wuuct.engine.planners.portfolio.edits import EDITS, insert
from wuuct.engine.planners.portfolio.edits import replace as replace_action
from wuuct.engine.planners.portfolio.guided_rollout import Style

STYLES = ("policy", "evenly", "persistent", "by reward", "by return")
"""Of rollouts. Each counts as a way of its own, after the edits."""

# All untuned.
_PRIOR_TRIES = 20
_FADE = 0.999
_LEAST_SHARE = 0.05
_SHARE_OF_AN_UNPROVEN_STYLE = 0.2
_STEPS_TO_START = 4
"""An attempt costs about so many steps before it takes any."""


def _zeros() -> list[float]:
    return [0.0] * (ROLLOUT + len(STYLES))


@dataclass
class Operators:
    rewards: MastTable = field(default_factory=lambda: MastTable("last action"))
    returns: MastTable = field(default_factory=lambda: MastTable("player"))
    tries: list[float] = field(default_factory=_zeros)
    costs: list[float] = field(default_factory=_zeros)
    """In whole lines."""
    gains: list[float] = field(default_factory=_zeros)
    """The tries that improved on the current line."""
    usual_worth: float = 0.0

    def for_the_next_move(self) -> "Operators":
        counts = {name: list(getattr(self, name)) for name in ("tries", "costs", "gains")}
        return replace(self, rewards=self.rewards.faded(), returns=self.returns.faded(), **counts)  # type: ignore[arg-type]

    def draw(self, rng: Random) -> tuple[list[float], int, int]:
        """For a stretch: the odds of the edits and of a rollout, its style, and the best style."""
        shares = self._shares()
        odds = [
            share * (tries + 1) / (cost + 0.5)
            for share, tries, cost in zip(shares, self.tries, self.costs, strict=True)
        ]
        (style,) = rng.choices(range(len(STYLES)), odds[ROLLOUT:])
        best = shares.index(max(shares[ROLLOUT:]), ROLLOUT) - ROLLOUT
        return list(accumulate([*odds[:ROLLOUT], sum(odds[ROLLOUT:])])), style, best

    def style(self, number: int, rng: Random) -> Style:
        if (name := STYLES[number]) == "persistent":
            return Style(persistence=1 - 0.5 ** rng.randint(1, 5))
        if name in ("by reward", "by return"):
            table = self.rewards if name == "by reward" else self.returns
            return Style(table.mast(draws=rng.choice((2, 4, 16))))
        return Style(evenly=name == "evenly")

    def keeps_order(self) -> bool:
        """Has inserting an action gained more than replacing one?"""
        shares = self._shares()
        return shares[EDITS.index(insert)] >= shares[EDITS.index(replace_action)]

    def credit(self, tally: Tally, style: int, length: int) -> None:
        for place, tries in enumerate(tally.tries):
            if tries:
                way, kept = place + style * (place == ROLLOUT), _FADE**tries
                cost = (tally.steps[place] + _STEPS_TO_START * tries) / (length + _STEPS_TO_START)
                self.tries[way] = kept * self.tries[way] + tries
                self.costs[way] = kept * self.costs[way] + cost
                self.gains[way] = kept * self.gains[way] + tally.gains[place]
        for rollout, worth in tally.rollouts:
            self._learn(rollout, worth)

    def _learn(self, rollout: Trajectory, worth: float) -> None:
        self.rewards.add_rewards(rollout)
        if (lines := self.rewards.lines) > 1:
            self.returns.add_return(rollout, worth - self.usual_worth)
        self.usual_worth += (worth - self.usual_worth) / min(lines, 50)

    def _shares(self) -> list[float]:
        """Of the steps."""
        usual = (sum(self.gains) + 1) / (sum(self.costs) + _PRIOR_TRIES)
        shares = []
        for way, (gains, cost) in enumerate(zip(self.gains, self.costs, strict=True)):
            lead = (gains / usual + _PRIOR_TRIES) / (cost + _PRIOR_TRIES)
            is_unproven = way >= ROLLOUT and lead < 1.5
            shares.append(
                max(_LEAST_SHARE, lead**2) * (_SHARE_OF_AN_UNPROVEN_STYLE if is_unproven else 1)
            )
        return shares
