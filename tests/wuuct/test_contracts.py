import random
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import wuuct
from tests.toys import Bandit
from wuuct import ConfigError, SearchConfig


@pytest.mark.parametrize(
    ("field", "value", "range_"),
    [
        ("simulations", 0, "at least 1"),
        ("simulations", 1.5, "whole number"),
        ("simulations", True, "whole number"),
        ("seconds", 0, "above 0"),
        ("seconds", float("inf"), "finite"),
        ("discount", 1.1, "at most 1"),
        ("discount", float("nan"), "at most 1"),
        ("discount", None, "at most 1"),
        ("parallelism", 5000, "from 1 to 4096"),
        ("algorithm", "mcts", "'wu-uct'"),
        ("reproducible", "no", "True"),
    ],
)
def test_an_invalid_setting_names_the_field_and_its_range(field, value, range_):
    with pytest.raises(ConfigError, match=f"{field} must .*{range_}"):
        SearchConfig(**{field: value})


def test_numpy_numbers_are_settings_too():
    assert type(SearchConfig(seed=np.int64(3)).seed) is int


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(ConfigError, match="Did you mean discount"):
        SearchConfig().replace(discont=1)


def test_the_paper_preset():
    paper = SearchConfig.preset("paper")
    assert (paper.simulations, paper.parallelism, paper.rollout_steps) == (128, 16, 100)
    assert (paper.max_depth, paper.max_width, paper.discount) == (100, 20, 0.99)
    assert (paper.value_mix, paper.expand_probability, paper.action_repeat) == (0.5, 0.5, 1)
    assert (paper.final_choice, paper.reuse_tree, paper.life_penalty) == ("value", False, None)


@pytest.mark.parametrize(
    "options",
    [{"workers": -1}, {"workers": 0, "expansion_workers": 1}, {"start_method": "fork"}],
)
def test_invalid_planner_options(options):
    with pytest.raises(ConfigError, match=list(options)[-1]):
        wuuct.Planner(Bandit(), **options)


async def test_a_planner_must_be_open():
    with pytest.raises(wuuct.PlannerClosedError, match="async with"):
        await wuuct.Planner(Bandit()).search(Bandit())


def test_the_default_snapshot_keeps_slots_and_references_to_the_environment():
    @dataclass(slots=True)
    class Slotted(Bandit):
        items: list

    env = Slotted([1])
    env.parts = {"owner": env}
    saved = env.snapshot()
    for _ in range(2):
        env.items.append(2)
        env.extra = True
        env.restore(saved)
        assert env.items == [1]
        assert env.parts["owner"] is env
        assert not hasattr(env, "extra")


def test_the_default_key_sees_the_position_only():
    first, second = Bandit(), Bandit()
    first.words, second.words = ["ab"] * 2, ["ab", "".join("ab")]
    first.rng, second.rng = random.Random(1), random.Random(2)
    assert first.key() == second.key()
    first.step(0)
    assert first.key() != second.key()


@pytest.mark.parametrize("workers", [0, 1, None])
def test_an_environment_that_cannot_be_copied_says_what_to_do(workers):
    env = Bandit()
    env.lock = threading.Lock()
    with pytest.raises(wuuct.InvalidEnvironmentError, match="__getstate__"):
        wuuct.search(env, workers=workers)


def test_an_observe_that_raises_stops_no_search_that_does_not_need_it():
    class Blind(Bandit):
        def observe(self):
            raise OSError("no camera")

    assert wuuct.search(Blind(), workers=0).action == 1
    assert "no camera" in wuuct.check_env(Blind()).findings[0].problem


@pytest.mark.parametrize("name", ["player", "key"])
def test_an_attribute_that_hides_a_method_is_named(name):
    env = Bandit()
    setattr(env, name, (0, 0))
    with pytest.raises(wuuct.InvalidEnvironmentError, match=f"attribute '{name}'.*rename"):
        wuuct.search(env)


def test_a_scripts_cached_function_reaches_the_workers():
    code = """
import functools, wuuct
from tests.toys import Bandit
@functools.cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)
class Cached(Bandit):
    def step(self, action):
        return fibonacci(50), super().step(action)[1]
print(wuuct.search(Cached(), workers=1).value)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "12586269025.0\n"


def test_importing_loads_and_starts_nothing():
    code = (
        "import sys, threading, wuuct;"
        "heavy = {'ale_py', 'onnxruntime', 'torch', 'numpy', 'uvloop', 'gymnasium', 'typer'};"
        "print(heavy & set(sys.modules), threading.active_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set() 1\n"


@pytest.mark.parametrize("hold", [set, frozenset, lambda order: {"bags": [set(order)]}])
def test_the_default_key_ignores_the_order_of_a_set(hold):
    class Packed(wuuct.Environment):
        reset = legal_actions = step = lambda self: None

    class Saved(Packed):
        def snapshot(self):
            return 0, self.bag

    for env in (Packed(), Saved()):
        keys = []
        for order in ([0, 8], [8, 0], [0, 16]):  # They collide, so a set keeps their order.
            env.bag = hold(order)
            keys.append(env.key())
        assert keys[0] == keys[1] != keys[2]
