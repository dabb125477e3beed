"""The Game of 24 as a plug-in: combine four numbers with +, -, * and / to make 24."""

from fractions import Fraction
from functools import lru_cache
from itertools import permutations

import wuuct


@lru_cache(100_000)
def moves(numbers: tuple[str, ...]) -> dict[str, tuple[float, tuple[str, ...]]]:
    """For each move: how readily it comes to mind, and the numbers that it leaves."""
    found = {}
    for i, j in permutations(range(len(numbers)), 2):
        a, b = Fraction(numbers[i]), Fraction(numbers[j])
        rest = [number for k, number in enumerate(numbers) if k not in (i, j)]
        results = {"+": a + b, "-": a - b, "*": a * b} if a >= b else {}
        for sign, result in {**results, **({"/": a / b} if b else {})}.items():
            found[f"{a} {sign} {b}"] = appeal(result, rest), tuple(sorted([*rest, str(result)]))
    return found


def appeal(result: Fraction, rest: list[str]) -> float:
    """A guess at people's habits: small whole numbers, and best of all factors of 24."""
    if not rest:
        return 1000 if result == 24 else 1
    if result.denominator > 1:
        return 0.05
    return 0.2 if result > 48 else 3 if result and 24 % result == 0 else 1


class Habits(wuuct.Policy):
    def prior(self, env, actions):
        return [moves(env.numbers)[action][0] for action in actions]


class Game24(wuuct.Environment):
    def __init__(self, level: str = "4 7 8 8") -> None:
        self.start = self.numbers = tuple(sorted(level.split()))

    def reset(self, seed=None):
        self.numbers = self.start

    def legal_actions(self):
        return list(moves(self.numbers))

    def step(self, action):
        self.numbers = moves(self.numbers)[action][1]
        return float(self.passed()), len(self.numbers) == 1

    def passed(self):
        return self.numbers == ("24",)

    def move_limit(self):
        return len(self.start) - 1

    def base_policy(self):
        return Habits()

    def snapshot(self):
        return self.numbers

    def restore(self, snapshot):
        self.numbers = snapshot

    def key(self):
        return self.numbers
