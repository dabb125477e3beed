"""The learning curve, in the terminal."""

import math
import statistics

from wuuct_policies.training.rounds import Round

_HEIGHT = 6
_MAX_WIDTH = 60


class Curve:
    """Prints a row for each round."""

    def __init__(self) -> None:
        self._means: list[float] = []

    def __call__(self, done: Round) -> None:
        if not self._means:
            print("round     states    loss     score  ± error  over the best")
        self._means.append(mean := statistics.fmean(done.scores))
        error = statistics.pstdev(done.scores) / math.sqrt(max(1, len(done.scores) - 1))
        lead = "" if done.lead is None else f"{done.lead:+.3g}"
        print(
            f"{done.number:>5}{done.states:>11,}{done.loss:>8.3f}{mean:>10.4g}{error:>9.2g}"
            f"{lead:>15}  {'kept' if done.is_kept else 'not kept'}",
            flush=True,
        )

    def drawing(self) -> str:
        """The score by round."""
        means = self._means[:: math.ceil(len(self._means) / _MAX_WIDTH)]
        low, high = min(means), max(means)
        levels = [round((mean - low) / (high - low or 1) * (_HEIGHT - 1)) for mean in means]
        gap, labels = " " * min(4, _MAX_WIDTH // len(means) - 1), {0: low, max(levels): high}
        lines = [
            (f"{labels[row]:>9.4g} |" if row in labels else f"{'|':>11}")
            + "".join(gap + ("*" if level == row else " ") for level in levels)
            for row in range(max(levels), -1, -1)
        ]
        return "\n".join([*map(str.rstrip, lines), f"{'':>10}rounds 1 to {len(self._means)}"])
