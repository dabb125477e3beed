"""Nothing of one level stays with the copy that serves the next."""

import collections
import functools
import importlib
import sys
import time
import weakref

import numpy as np
import pytest

import wuuct
from tests.wuuct.test_copies import Days, MarkedLevel, Marks, OnlyTheDay, everywhere
from wuuct import InvalidEnvironmentError, Planner
from wuuct.extend import Imprints


@everywhere
async def test_a_new_level_is_compared_too(workers):
    async with Planner(MarkedLevel(Marks, ()), workers=workers) as planner:
        for _ in range(2):
            with pytest.raises(InvalidEnvironmentError, match="live environment"):
                await planner.search(MarkedLevel(Marks))
        assert (await planner.search(MarkedLevel())).line == (1, 1, 1)


class Memoized(Days):
    def __init__(self, prize):
        self.prize = prize

    @functools.cache  # noqa: B019
    def pay(self, action):
        return float(action == self.prize)


@everywhere
async def test_a_method_cached_by_its_instance_does_not_outlive_the_level(workers):
    async with Planner(Memoized(0), workers=workers) as planner:
        for prize in [0, 1, 2] * 3:
            assert (await planner.search(Memoized(prize))).line == (prize,) * 3


class Prices(OnlyTheDay):
    def __init__(self):
        self.prices = [{"a": 1, "b": 2, "c": 3}]

    def pay(self, action):
        price = list(self.prices[0].values())[action]
        return price * (1 + isinstance(price, float) * 9)


@everywhere
async def test_a_new_order_or_type_is_a_new_level_though_the_tables_are_equal(workers):
    async with Planner(env := Prices(), workers=workers, check=False) as planner:
        lines = [(await planner.search(env)).line]
        env.prices[0]["a"] = env.prices[0].pop("a")
        lines.append((await planner.search(env)).line)
        env.prices[0]["a"] = 1.0
        env.prices[0]["b"] = 2.0
        lines.append((await planner.search(env)).line)
    assert lines == [(2, 2, 2), (1, 1, 1), (0, 0, 0)]


async def test_after_a_refusal_every_search_is_compared():
    async with Planner(MarkedLevel(Marks, ()), workers=0) as planner:
        for budget in ({"simulations": 5}, {"seconds": 1e-4}):  # The second leaves no time for it.
            with pytest.raises(InvalidEnvironmentError, match="marks"):
                await planner.search(MarkedLevel(Marks), **budget)


def executed(slope):
    exec("def line(x): return slope * x", space := {"slope": slope})
    return space["line"]


def of_a_local_class(slope):
    class Line:
        own = slope

        def __call__(self, x):
            return self.own * x

    return Line()


@pytest.mark.parametrize("make", [executed, of_a_local_class])
async def test_functions_of_one_name_may_be_different_levels(make):
    (first := OnlyTheDay()).pay, (second := OnlyTheDay()).pay = make(-1), make(1)
    async with Planner(first, workers=0, check=False) as planner:
        assert [(await planner.search(env)).line_score for env in (first, second)] == [0, 6]


class Priced(wuuct.Environment):
    """The default snapshot holds the whole level, so one copy could serve them all."""

    def __init__(self, prices):
        self.prices, self.over = prices, False

    def reset(self, seed=None):
        self.over = False

    def legal_actions(self):
        return [] if self.over else [0, 1]

    def step(self, action):
        self.over = True
        return self.price(action), True


class CachedPrices(Priced):
    @functools.cache  # noqa: B019
    def price(self, action):
        return self.prices[action]


class WeaklyCachedPrices(Priced):
    known = weakref.WeakKeyDictionary()

    def price(self, action):
        return self.known.setdefault(self, self.prices)[action]


class Tolled(Priced):
    __slots__ = ("toll",)

    def __init__(self, prices):
        super().__init__(prices)
        if prices[0] == 1:
            self.toll = 9

    def price(self, action):
        return self.prices[action] - getattr(self, "toll", 0)


@pytest.mark.parametrize("kind", [CachedPrices, WeaklyCachedPrices, Tolled])
async def test_nothing_of_an_earlier_level_stays_with_the_copy(kind):
    async with Planner(kind((1, 2)), workers=0, check=False) as planner:
        assert (await planner.search(kind((1, 2)))).action == 1
        assert (await planner.search(kind((5, 2)))).line_score == 5


def test_one_slow_look_does_not_spare_a_value_the_next():
    class Level:
        price, pauses = 1, False

        def __getstate__(self):
            time.sleep(0.02 * self.pauses)
            return self.price

    imprints = Imprints(values := {("level",): (level := Level())})
    level.pauses = True
    assert not imprints.changed(values)
    level.price = 2
    assert imprints.changed(values)


@pytest.mark.parametrize("pair", [(0.0, -0.0), (range(0, 3, 2), range(0, 4, 2)), ([0.0], [-0.0])])
def test_values_that_only_compare_equal_are_told_apart(pair):
    assert Imprints({("x",): pair[0]}).changed({("x",): pair[1]}) == {("x",)}


PRICES = """
import wuuct

PRICE_gold = 1


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


class Market(wuuct.Environment):
    good, clerk = "gold", Unloadable()

    def reset(self, seed=None):
        pass

    def legal_actions(self):
        return ["keep", "sell"]

    def step(self, action):
        return {} if action == "sell" else 2, True
"""


@pytest.mark.parametrize(
    "price", ['globals()["PRICE_" + self.good]', 'eval("PRICE_gold", globals())', "PRICE_gold"]
)
async def test_module_data_reaches_workers_by_a_computed_name(price, tmp_path, monkeypatch):
    (tmp_path / "market.py").write_text(PRICES.format(price))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "market", None)
    del sys.modules["market"]
    market = importlib.import_module("market")
    market.Market.clerk.name = "so that it differs from the worker's"
    async with Planner(env := market.Market(), workers=1, check=False) as planner:
        assert (await planner.search(env)).line_score == 2
        market.PRICE_gold = 5
        assert (await planner.search(env)).line_score == 5


class Shop(OnlyTheDay):
    """Steps write to the table that holds the level."""

    def __init__(self, best, kind):
        self.table = {
            "counts": {"best": best, "calls": 0},
            "array": np.array([best, 0]),
            "grows": collections.defaultdict(int, best=best),
        }[kind]

    def pay(self, action):
        if isinstance(self.table, np.ndarray):
            self.table[1] += 1
            return float(action == self.table[0])
        name = len(self.table) if isinstance(self.table, collections.defaultdict) else "calls"
        self.table[name] += 1
        return float(action == self.table["best"])


@everywhere
@pytest.mark.parametrize("kind", ["counts", "array", "grows"])
async def test_a_table_that_steps_write_to_may_hold_the_level(workers, kind):
    async with Planner(Shop(0, kind), workers=workers, check=False) as planner:
        for best in [0, 1, 2, 0, 1]:
            assert (await planner.search(Shop(best, kind))).line == (best,) * 3


@everywhere
async def test_a_resumed_search_sees_an_edit_of_such_a_table(workers):
    async with Planner(env := Shop(0, "counts"), workers=workers, check=False) as planner:
        env.step((first := await planner.search(env)).action)
        env.table["best"] = 1
        second = await planner.search(env, resume=first)
    assert (second.line, second.line_score) == ((1, 1), 2)


async def test_the_line_outlives_a_new_copy_and_the_subtree_a_growing_cache():
    for kind in ("counts", "grows"):
        config = wuuct.SearchConfig(final_choice="line", discount=1)
        async with Planner(env := Shop(2, kind), config, workers=0, check=False) as planner:
            env.step((first := await planner.search(env, seed=0)).action)
            second = await planner.search(env, resume=first, simulations=1, seed=0)
        assert (second.line, second.tree.visits > 1) == ((2, 2), kind == "grows")


async def test_play_keeps_its_subtree_beside_such_a_table_until_the_caller_edits_it():
    kept, config = [], wuuct.SearchConfig(simulations=20, seed=0)
    async with Planner(env := Shop(2, "counts"), config, workers=0, check=False) as planner:
        await planner.search(Shop(1, "counts"))
        async for move in planner.play(env):
            kept.append((move.action, move.result.tree.visits > 20))
            env.table["best"] = 0 if move.number == 2 else 2
    assert kept == [(2, False), (2, True), (0, False)]


PRIZE = 0


def timed(method):
    return lambda *arguments: method(*arguments)


class Decorated(Days):
    @timed
    def pay(self, action):
        return float(action == PRIZE)


async def test_a_decorator_does_not_hide_the_variables_that_a_method_reads(monkeypatch):
    async with Planner(env := Decorated(), workers=1, check=False) as planner:
        await planner.search(env)
        monkeypatch.setitem(globals(), "PRIZE", 2)
        assert (await planner.search(env)).line == (2, 2, 2)
