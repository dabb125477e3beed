"""Environments built from mixtures of awkward traits: the right answer, or the true cause."""

import itertools
import random
from dataclasses import dataclass, field

import gymnasium
import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import wuuct
from wuuct.workers.loops import run

DEPTH, WIDTH = 3, 3
TABLE = []


def prices(level):
    rng = random.Random(level)
    return [rng.sample(range(0, 90, 10), WIDTH) for _ in range(DEPTH)]


@dataclass(unsafe_hash=True)
class Item:
    number: int
    taken: int = field(default=0, compare=False)


class Rules:
    """Buy a different item each day. With chance, the first item pays 15 more or less."""

    def begin(self, traits, level):
        self.traits = traits
        if "module data" in traits:
            TABLE[:] = prices(level)
        elif "function" in traits:
            table = prices(level)
            self.price = lambda day, item: table[day][item]
        else:
            self.table = prices(level)

    def start(self, seed):
        self.history, self.items = (), [Item(number) for number in range(WIDTH)]
        self.rng = random.Random(seed)
        if "generator" in self.traits:
            self.days = (day for day in range(DEPTH))

    def price(self, day, item):
        return (TABLE if "module data" in self.traits else self.table)[day][item]

    def buy(self, item):
        day = next(self.days) if "generator" in self.traits else len(self.history)
        assert not item.taken
        item.taken, self.history = 1, (*self.history, item.number)
        noise = self.rng.choice((-15, 15)) if "chance" in self.traits and not item.number else 0
        return self.price(day, item.number) + noise, len(self.history) == DEPTH


class Plain(Rules, wuuct.Environment):
    def __init__(self, traits, level):
        self.begin(traits, level)
        self.stochastic = {"chance", "declared"} <= traits

    def reset(self, seed=None):
        self.start(seed)

    def legal_actions(self):
        return [i if "objects" in self.traits else i.number for i in self.items if not i.taken]

    def step(self, action):
        return self.buy(action if "objects" in self.traits else self.items[action])


class OwnSnapshot(Plain):
    def snapshot(self):
        return self.history

    def restore(self, snapshot):
        self.start(0)
        for number in snapshot:
            self.buy(self.items[number])


class Gym(Rules, gymnasium.Env):
    action_space = gymnasium.spaces.Discrete(WIDTH)
    observation_space = gymnasium.spaces.Dict(action_mask=gymnasium.spaces.MultiBinary(WIDTH))

    def __init__(self, traits, level):
        self.begin(traits, level)

    def seen(self):
        return {"action_mask": np.array([not item.taken for item in self.items], np.int8)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.start(seed)
        return self.seen(), {}

    def step(self, action):
        reward, done = self.buy(self.items[action])
        return self.seen(), reward, done, False, {}


def build(kind, traits, level):
    env = wuuct.adapt(kind(traits, level))
    env.reset(level)
    return env


def exact_values(level):
    table, values = prices(level), {}
    for order in itertools.permutations(range(WIDTH)):
        total = sum(table[day][item] for day, item in enumerate(order))
        values[order[0]] = max(total, values.get(order[0], 0))
    return values


def true_cause(kind, traits):
    if kind is Plain and "generator" in traits:
        return "generator"
    is_undeclared = kind is not Gym and "chance" in traits and "declared" not in traits
    return "stochastic" if is_undeclared else None


TRAITS = ["module data", "function", "generator", "objects", "chance", "declared"]


@settings(max_examples=50, phases=[Phase.generate])
@given(
    st.sampled_from([Plain, OwnSnapshot, Gym]),
    st.frozensets(st.sampled_from(TRAITS)),
    st.integers(0, 99),
    st.sampled_from([0, 0, 0, 0, 1]),
)
def test_the_planner_agrees_with_exhaustive_search_or_names_the_cause(kind, traits, level, workers):
    async def results():
        async with wuuct.Planner(build(kind, traits, 100), workers=workers) as planner:
            return [
                await planner.search(build(kind, traits, n), simulations=300, seed=0)
                for n in levels
            ]

    levels, cause = (level, level + 1), true_cause(kind, traits)
    try:
        found = run(results())
    except wuuct.InvalidEnvironmentError as error:
        assert cause and cause in str(error), error
        return
    for each, result in zip(levels, found, strict=True):
        exact, action = exact_values(each), getattr(result.action, "number", result.action)
        if "chance" in traits:
            assert result.line_score is None
            assert exact[action] >= max(exact.values()) - 20
        else:
            assert exact[action] == max(exact.values()) == result.line_score
