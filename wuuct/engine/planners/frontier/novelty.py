"""Ranking the states of one layer by their worth and their novelty."""

import numpy as np
from numpy.typing import NDArray

from wuuct.errors import InvalidEnvironmentError

MEMORY = 0.98
"""The share of its counts that one layer hands to the next."""


class LayerRanking:
    """A state is as novel as its rarest byte: the fewer expanded states had it there, the more."""

    def __init__(
        self,
        features: list[bytes],
        worths: list[float],
        turns: list[int],
        weight: float,
        known: NDArray[np.floating] | None,
    ) -> None:
        """`known` is the `counts` of the ranking before."""
        self._weight = weight
        self._scores = _from_0_to_1(np.array(worths)) - turns
        size = len(features[0])
        if any(len(each) != size for each in features):
            raise InvalidEnvironmentError("novelty_features() must always give as many bytes")
        values = np.frombuffer(b"".join(features), np.uint8).reshape(len(features), size)
        # Bytes that all these states share say nothing about which to expand.
        places = np.flatnonzero((values != values[0]).any(axis=0))
        self._atoms = values.T[places] + 256 * places[:, None]
        # A new array, since an earlier result's tree may hold the last one.
        if known is not None and len(known) == 256 * size:
            self.counts = known * (1 if any(turns) else MEMORY)
        else:
            self.counts = np.zeros(256 * size, np.float32)

    def take(self) -> int | None:
        """The place of the state whose turn it is, which from now on counts as expanded."""
        scores = self._scores
        if self._weight and self._atoms.size:
            rarity = 1 / (1 + self.counts.take(self._atoms).min(axis=0))
            scores = scores + self._weight * _from_0_to_1(rarity)
        place = int(scores.argmax())
        if scores[place] == -np.inf:
            return None
        self._scores[place] -= 1
        self.counts[self._atoms[:, place]] += 1
        return place

    def retire(self, place: int) -> None:
        self._scores[place] = -np.inf


def _from_0_to_1(values: NDArray[np.floating]) -> NDArray[np.floating]:
    low = values.min()
    scaled: NDArray[np.floating] = (values - low) / (values.max() - low or 1.0)
    return scaled
