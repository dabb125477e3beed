"""Sharing a budget among members, by what each has lately gained."""

from collections.abc import Collection, Mapping

from wuuct.contracts.config import SearchConfig


class Scheduler:
    """The next turn goes to whoever has spent least of its share.

    Work in flight counts as spent from its start, as O counts as visited. With
    `algorithm="tree"` it does not, and each task in flight is a virtual loss instead.
    """

    def __init__(self, shares: Mapping[str, float], config: SearchConfig) -> None:
        self.shares = dict(shares)
        self._clocks = dict.fromkeys(shares, 0.0)
        self._in_flight = dict.fromkeys(shares, 0)
        self._usual_cost = dict.fromkeys(shares, 0.0)
        self._virtual_loss = config.virtual_loss if config.algorithm == "tree" else None

    def next(self, ready: Collection[str]) -> str:
        return min(ready, key=self._lead)

    def start(self, member: str) -> None:
        # Time spent with nothing to do earns at most one turn's credit.
        for other, clock in self._clocks.items():
            if clock < self._clocks[member] and not self._in_flight[other]:
                self._clocks[other] = self._clocks[member]
        self._in_flight[member] += 1

    def charge(self, member: str, cost: float) -> None:
        self._in_flight[member] -= 1
        self._clocks[member] += cost / self.shares[member]
        usual = self._usual_cost[member]
        self._usual_cost[member] = usual + (cost - usual) / 4 if usual else cost

    def _lead(self, member: str) -> tuple[float, int]:
        clock, in_flight = self._clocks[member], self._in_flight[member]
        if self._virtual_loss is not None:
            return clock + in_flight * self._virtual_loss, 0
        return clock + in_flight * self._usual_cost[member] / self.shares[member], in_flight
