"""Finding out whether a game has only wins, draws and losses, so that one win is a proof."""

from collections.abc import Sequence
from typing import NamedTuple


class Stakes(NamedTuple):
    win: float | None = None
    """The size of every reward so far, if all came at the end and had one size."""
    vary: bool = False

    def seeing(self, rewards: Sequence[float], ended: bool) -> "Stakes":
        if self.vary or not any(rewards):
            return self
        prize = abs(rewards[-1])
        if not ended or any(rewards[:-1]) or self.win not in (None, prize):
            return Stakes(vary=True)
        return self if self.win else Stakes(prize)
