"""Sharing a budget among rivals, by what each has lately gained."""

from collections.abc import Collection, Hashable, Mapping
from typing import Generic, TypeVar

from wuuct.contracts.config import SearchConfig

Rival = TypeVar("Rival", bound=Hashable)


class Turns(Generic[Rival]):
    """The next turn goes to whoever has spent least of its share.

    Work in flight counts as spent from its start, as O counts as visited. With
    `algorithm="tree"` it does not, and each task in flight is a virtual loss instead.
    """

    def __init__(self, shares: Mapping[Rival, float], config: SearchConfig) -> None:
        self.shares = dict(shares)
        self._clocks = dict.fromkeys(shares, 0.0)
        self._in_flight = dict.fromkeys(shares, 0)
        self._usual_cost = dict.fromkeys(shares, 0.0)
        self._virtual_loss = config.virtual_loss if config.algorithm == "tree" else None

    def take(self, ready: Collection[Rival]) -> Rival:
        clocks, is_busy = self._clocks, any(self._in_flight.values())
        rival = min(ready, key=self._lead) if is_busy else min(ready, key=clocks.__getitem__)
        if is_busy or len(ready) < len(clocks):
            # Time spent with nothing to do earns at most one turn's credit.
            for other, clock in clocks.items():
                if clock < clocks[rival] and not self._in_flight[other]:
                    clocks[other] = clocks[rival]
        self._in_flight[rival] += 1
        return rival

    def charge(self, rival: Rival, cost: float) -> None:
        self._in_flight[rival] -= 1
        self._clocks[rival] += cost / self.shares[rival]
        usual = self._usual_cost[rival]
        self._usual_cost[rival] = usual + (cost - usual) / 4 if usual else cost

    def _lead(self, rival: Rival) -> tuple[float, int]:
        clock, in_flight = self._clocks[rival], self._in_flight[rival]
        if self._virtual_loss is not None:
            return clock + in_flight * self._virtual_loss, 0
        return clock + in_flight * self._usual_cost[rival] / self.shares[rival], in_flight
