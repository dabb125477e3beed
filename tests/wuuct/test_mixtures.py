"""Environments built from mixtures of awkward traits: the right answer, or the true cause."""

import functools
import itertools
import random
import re
import statistics
from dataclasses import dataclass, field

import gymnasium
import numpy as np
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import wuuct
from wuuct.replicas import tracking
from wuuct.workers.loops import run

DEPTH, WIDTH = 3, 3
TABLE = []


def prices(level):
    rng = random.Random(level)
    return [rng.sample(range(0, 90, 10), WIDTH) for _ in range(DEPTH)]


@functools.cache
def cached_price(day, item):
    return TABLE[day][item]


@dataclass(unsafe_hash=True)
class Item:
    number: int
    taken: int = field(default=0, compare=False)


class Ledger:
    """As a molecule of RDKit's: deepcopy keeps what is written on it, and pickle does not."""

    def __init__(self, entries=()):
        self.entries = list(entries)

    def __deepcopy__(self, memo):
        return Ledger(self.entries)

    def __reduce__(self):
        return Ledger, ()


class Rules:
    """Buy a different item each day. With chance, the first item pays 15 more or less.

    Each purchase also earns the number of the one before it, which the traits keep in their ways.
    """

    def begin(self, traits, level):
        self.traits, self.books = traits, np.zeros(2)
        self.last = self.books[1:]
        self.recall = lambda: self.history[-1] if self.history else 0
        if "module data" in traits:
            TABLE[:] = prices(level)
            cached_price.cache_clear()
        elif "function" in traits:
            table = prices(level)
            self.price = lambda day, item: table[day][item]
        else:
            self.table = prices(level)
        if "cache" in traits and "module data" not in traits:
            self.price = functools.cache(self.price)

    def start(self, seed):
        self.history, self.items = (), [Item(number) for number in range(WIDTH)]
        self.rng, self.books[:] = random.Random(seed), 0
        self.ledger = Ledger() if "lost in pickle" in self.traits else None
        if "generator" in self.traits:
            self.days = (day for day in range(DEPTH))

    def price(self, day, item):
        if "module data" in self.traits:
            return cached_price(day, item) if "cache" in self.traits else TABLE[day][item]
        return self.table[day][item]

    def bonus(self):
        if self.ledger is not None:
            return [0, *self.ledger.entries][-1]
        if "view" in self.traits:
            return float(self.last[0])
        return self.recall() if "closure" in self.traits else [0, *self.history][-1]

    def noise(self):
        if "library" in self.traits:
            return 15 if statistics.NormalDist().samples(1)[0] > 0 else -15
        return self.rng.choice((-15, 15))

    def buy(self, item):
        day = next(self.days) if "generator" in self.traits else len(self.history)
        assert not item.taken
        reward = self.price(day, item.number) + self.bonus()
        item.taken, self.history, self.books[1] = 1, (*self.history, item.number), item.number
        if self.ledger is not None:
            self.ledger.entries.append(item.number)
        is_noisy = "chance" in self.traits and not item.number
        return reward + (self.noise() if is_noisy else 0), len(self.history) == DEPTH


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


class Loyalty(gymnasium.wrappers.RecordEpisodeStatistics):
    """It pays by its own count of the steps."""

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + 4 * self.episode_lengths * action, *rest


def has_wrapper(kind, traits):
    return kind is Gym and "wrapper" in traits


def build(kind, traits, level):
    env = kind(traits, level)
    env = wuuct.adapt(Loyalty(env) if has_wrapper(kind, traits) else env)
    env.reset(level)
    return env


def exact_values(kind, traits, level):
    """By exhaustive search on live objects, less their noise."""
    calm, values = traits - {"chance", "objects"}, {}
    for order in itertools.permutations(range(WIDTH)):
        env = kind(calm, level)
        env = Loyalty(env) if has_wrapper(kind, traits) else env
        env.reset(seed=level)
        total = sum(env.step(item)[kind is Gym] for item in order)
        values[order[0]] = max(total, values.get(order[0], 0))
    return values


def true_cause(kind, traits):
    if kind is Plain and "generator" in traits:
        return "generator"
    is_undeclared = kind is not Gym and "chance" in traits and "declared" not in traits
    # Undeclared chance also keeps deep copies from passing.
    return "stochastic" + "|ledger" * ("lost in pickle" in traits) if is_undeclared else None


TRAITS = [
    *("module data", "function", "generator", "objects", "chance", "declared"),
    *("view", "closure", "lost in pickle", "library", "cache", "wrapper"),
]


async def test_a_level_that_is_slow_to_read_is_not_taken_to_have_changed(monkeypatch):
    monkeypatch.setattr(tracking, "_SMALL_SECONDS", 0)
    async with wuuct.Planner(build(Gym, frozenset(), 100), workers=0) as planner:
        for level in (0, 1):
            result = await planner.search(build(Gym, frozenset(), level), simulations=300, seed=0)
            assert result.line_score == max(exact_values(Gym, frozenset(), level).values())


@settings(max_examples=20, phases=[Phase.explicit, Phase.generate])
@given(
    st.sampled_from([Plain, OwnSnapshot, Gym]),
    st.frozensets(st.sampled_from(TRAITS)),
    st.integers(0, 99),
    st.sampled_from([0, 0, 0, 0, 1]),
)
@example(Plain, frozenset({"view", "cache"}), 0, 1)
@example(OwnSnapshot, frozenset({"closure", "module data", "cache"}), 0, 1)
@example(Plain, frozenset({"lost in pickle", "chance", "declared", "library"}), 0, 1)
@example(Gym, frozenset({"lost in pickle", "wrapper"}), 0, 0)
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
        assert cause and re.search(cause, str(error)), error
        return
    for each, result in zip(levels, found, strict=True):
        exact = exact_values(kind, traits, each)
        action = getattr(result.action, "number", result.action)
        if "chance" in traits:
            assert result.line_score is None
            assert exact[action] >= max(exact.values()) - 20
        else:
            assert exact[action] == max(exact.values()) == result.line_score
