"""The workers must simulate the live environment's problem, whatever its snapshot leaves out."""

import asyncio
import importlib
import pickle
import random
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest

import wuuct
from tests.toys import Layers
from wuuct import InvalidEnvironmentError, Planner, SearchConfig

everywhere = pytest.mark.parametrize("workers", [0, 1])


class Doors(wuuct.Environment):
    """Three choices of three doors. The level says which door pays, and is not in the snapshot."""

    def __init__(self, level=0):
        self.level, self.opened = level, 0

    def reset(self, seed=None):
        self.opened = 0

    def legal_actions(self):
        return [0, 1, 2] if self.opened < 3 else []

    def step(self, action):
        self.opened += 1
        return float(action == self.prize()), self.opened == 3

    def prize(self):
        level = self.level
        if isinstance(level, SimpleNamespace):
            return level.inner.door
        return level() if callable(level) else np.ravel(level)[-1]

    def snapshot(self):
        return self.opened

    def restore(self, snapshot):
        self.opened = snapshot


LEVELS = {
    "number": lambda door: door,
    "list": lambda door: [[7, 7], [7, door]],
    "array": lambda door: np.array([7] * 100_000 + [door]),
    "closure": lambda door: lambda: door,
    "code": lambda door: (lambda: 0, lambda: 1, lambda: 2)[door],
    "object": lambda door: SimpleNamespace(inner=SimpleNamespace(door=door)),
}


@everywhere
async def test_each_request_gets_its_own_level(workers):
    async with Planner(Doors(), workers=workers) as planner:
        for kind, level in LEVELS.items():
            doors = [1, 2, 0, 1]
            results = await asyncio.gather(*(planner.search(Doors(level(d))) for d in doors))
            assert [result.line for result in results] == [(d,) * 3 for d in doors], kind


@pytest.mark.parametrize("workers", [0, 2])
async def test_more_levels_at_once_than_a_worker_keeps(workers):
    async with Planner(Doors(), SearchConfig(simulations=60), workers=workers) as planner:
        envs = [Doors([number, number % 3]) for number in range(60)]
        results = await asyncio.gather(*map(planner.search, envs))
    assert [result.action for result in results] == [number % 3 for number in range(60)]


@pytest.mark.parametrize("kind", ["threads", "processes"])
async def test_levels_reach_the_workers_of_another_executor(kind):
    pool = (
        ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, get_context("spawn"))
    )
    with pool:
        async with Planner(Doors(), executor=pool) as planner:
            results = await asyncio.gather(*(planner.search(Doors([n, n % 3])) for n in range(24)))
    assert [result.action for result in results] == [number % 3 for number in range(24)]


@everywhere
async def test_a_level_changed_in_place_drops_the_old_tree_and_its_proofs(workers):
    env = Doors(np.array([0, 0]))
    async with Planner(env, workers=workers) as planner:
        result = None
        for door in (0, 2, 1):
            env.level[-1] = door
            result = await planner.search(env, resume=result)
            assert (result.line, result.line_score) == ((door,) * 3, 3)


@everywhere
async def test_a_caller_may_move_on_once_the_search_has_begun(workers):
    env = Doors()
    async with Planner(env, workers=workers) as planner:
        searches = []
        for env.level in (1, 2, 0):
            searches.append(asyncio.create_task(planner.search(env)))
            await asyncio.sleep(0)
        assert [result.action for result in await asyncio.gather(*searches)] == [1, 2, 0]


class Dealt(Doors):
    def __init__(self):
        pass

    def reset(self, seed=None):
        self.level, self.opened = seed % 3, 0


@everywhere
async def test_what_reset_changes_reaches_the_workers(workers):
    env = Dealt()
    async with Planner(env, workers=workers) as planner:
        for seed in (1, 2, 3):
            env.reset(seed)
            assert [move.score async for move in planner.play(env)][-1] == 3


class Logged(Doors):
    def __init__(self):
        super().__init__(1)
        self.log = SimpleNamespace(calls=0, moves=[])

    def step(self, action):
        self.log.calls += 1
        self.log.moves.append(action)
        return super().step(action)


@everywhere
async def test_a_log_outside_the_snapshot_costs_no_subtree(workers):
    env = Logged()
    async with Planner(env, SearchConfig(simulations=50), workers=workers) as planner:
        moves = [move async for move in planner.play(env)]
    assert all(move.result.tree.visits > 50 for move in moves[1:])


MARKET = """
import types, wuuct
from {name}_data import PRICES
import {name}_data as data

SOLD = object()
class Market(wuuct.Environment):
    FEES = (0, 0, 0)
    over = False
    def reset(self, seed=None): self.over = False
    def legal_actions(self): return [] if self.over else [0, 1, 2]
    def step(self, action, sold=SOLD):
        assert sold is SOLD
        self.over = True
        return price(action) - self.FEES[action], True

def price(action):
    return PRICES[action] + (data.OFFER.bonus[action] if data.OFFER else 0)
"""


@everywhere
async def test_module_and_class_data_set_at_run_time(workers, tmp_path, monkeypatch):
    name = f"market{workers}"
    (tmp_path / f"{name}.py").write_text(MARKET.format(name=name))
    (tmp_path / f"{name}_data.py").write_text("PRICES = [1, 0, 0]\nOFFER = None")
    monkeypatch.syspath_prepend(tmp_path)
    market = importlib.import_module(name)
    market.PRICES[:] = [0, 7, 1]
    async with Planner(env := market.Market(), workers=workers) as planner:
        assert (result := await planner.search(env)).value == 7
        market.data.OFFER = SimpleNamespace(bonus=[0, 0, 9])
        assert (result := await planner.search(env, resume=result)).value == 10
        market.Market.FEES = (-20, 0, 0)
        assert (await planner.search(env, resume=result)).value == 20


class Hidden(Doors):
    def prize(self):
        return getattr(sys, "a_door_set_at_run_time", 0)


def test_what_cannot_be_sent_is_found_by_comparing_steps(monkeypatch):
    monkeypatch.setattr(sys, "a_door_set_at_run_time", 2, raising=False)
    with pytest.raises(InvalidEnvironmentError, match="in another process"):
        wuuct.search(Hidden(), workers=1)


async def test_a_live_step_that_search_did_not_foresee_is_reported(monkeypatch, caplog):
    async with Planner(env := Hidden(), workers=1, check=False) as planner:
        monkeypatch.setattr(sys, "a_door_set_at_run_time", 2, raising=False)
        assert [move.score async for move in planner.play(env)][-1] == 0
    assert ["paid 0 for 0, and 1 in search" in each for each in caplog.messages] == [True]


MODULE_GENERATOR = random.Random()


class Machine(wuuct.Environment):
    """Running on costs 10 on average, but only after 40 days, and stochastic is not set."""

    def __init__(self, source):
        self.source = source
        self.reset(0)

    def reset(self, seed=None):
        self.day, self.rng = 0, random.Random(seed)
        self.parts = {"noise": np.random.default_rng(seed)}

    def legal_actions(self):
        return ["wait"] if self.day < 400 else ["service", "run"] if self.day == 400 else []

    def step(self, action):
        self.day += 1
        if action == "wait":
            return 0.0, False
        return -1 if action == "service" else -100 * (self.draw() < 0.1), True

    def draw(self):
        if self.source in ("own", "nested"):
            return (self.rng if self.source == "own" else self.parts["noise"]).random()
        if self.source == "module":
            return MODULE_GENERATOR.random()
        return random.random() if self.source == "global" else np.random.rand()


def global_states():
    return random.getstate(), pickle.dumps(np.random.get_state()), MODULE_GENERATOR.getstate()


@pytest.mark.parametrize(
    ("source", "workers"),
    [
        ("own", 0),
        ("nested", 0),
        ("module", 0),
        ("global", 0),
        ("numpy", 0),
        ("own", 1),
        ("numpy", 1),
    ],
)
async def test_rare_undeclared_chance_is_planned_as_chance(source, workers, caplog):
    env, before = Machine(source), global_states()
    async with Planner(env, workers=workers) as planner:
        env.day = 400
        result = await planner.search(env, simulations=600, seed=0)
    assert (result.action, result.line_score) == ("service", None)
    assert ["stochastic = True" in each for each in caplog.messages] == [True]
    assert global_states() == before


def test_undeclared_chance_is_refused_where_the_settings_count_on_none():
    env = Machine("own")
    env.day = 400
    with pytest.raises(wuuct.WuuctError, match="stochastic"):
        wuuct.search(env, SearchConfig(backup="best"), workers=0)


class Coin(wuuct.Environment):
    stochastic = True

    def reset(self, seed=None):
        pass

    def legal_actions(self):
        return [0, 1]

    def step(self, action):
        return float(action == random.randrange(2)), True


async def test_the_global_generator_is_neither_read_nor_moved():
    random.seed(0)
    async with Planner(env := Coin(), workers=0) as planner:
        before, wins = random.getstate(), 0
        results = [await planner.search(env, simulations=20, seed=1) for _ in range(2)]
        assert (random.getstate(), results[0].actions) == (before, results[1].actions)
        for _ in range(60):
            wins += env.step((await planner.search(env, simulations=2)).action)[0]
    assert 15 < wins < 45


@dataclass(unsafe_hash=True)
class Job:
    minutes: int
    start: int | None = field(default=None, compare=False)


class Jobs(wuuct.Environment):
    """The actions hold the state's own jobs, and the score is read from those."""

    def __init__(self):
        self.jobs, self.now = [Job(5), Job(1), Job(3)], 0

    def reset(self, seed=None):
        self.__init__()

    def legal_actions(self):
        return [(job, "machine") for job in self.jobs if job.start is None]

    def step(self, action):
        action[0].start, self.now = self.now, self.now + action[0].minutes
        return -self.now, not self.legal_actions()


@everywhere
@pytest.mark.parametrize("config", [None, SearchConfig(discount=1, backup="best")])
async def test_actions_that_are_objects_of_the_state(workers, config):
    async with Planner(env := Jobs(), config, workers=workers) as planner:
        result = await planner.search(env)
        assert [job.start for job in env.jobs] == [None] * 3
        assert (result.line_score, result.action[0] is env.jobs[1]) == (-14, True)
        assert [move.score async for move in planner.play(env)][-1] == -14


class Chain(Jobs):
    """The last job is not on offer until another has started."""

    def legal_actions(self):
        return super().legal_actions()[: 3 if self.now else 2]


@everywhere
async def test_a_line_holds_the_states_own_objects(workers):
    for place in range(3):
        async with Planner(env := Chain(), workers=workers) as planner:
            line = (await planner.search(env)).top(3)[place]
        answers = [env.step(action) for action in line.actions]
        assert (sum(reward for reward, _ in answers), answers[-1][1]) == (line.score, True)


class Anonymous(Doors):
    class Move:
        pass

    def legal_actions(self):
        return [self.Move()]


class Waits(Doors):
    async def step(self, action):
        return 0, True


class Forgets(Doors):
    def legal_actions(self):
        pass


@pytest.mark.parametrize(
    ("broken", "cause"),
    [(Anonymous, "Move.*__eq__"), (Waits, "AsyncEnvironment"), (Forgets, "returned None")],
)
def test_a_refusal_names_the_true_cause(broken, cause):
    with pytest.raises(InvalidEnvironmentError, match=cause):
        wuuct.search(broken(), workers=0)


async def paid(action):
    await asyncio.sleep(0)
    return float(action)


class Client(Doors):
    def step(self, action):
        return asyncio.run(paid(action)), super().step(action)[1]


class HiddenClient(Doors):
    def step(self, action):
        return getattr(asyncio, "ru" + "n")(paid(action)), super().step(action)[1]


@pytest.mark.filterwarnings("ignore:coroutine 'paid'")
@pytest.mark.parametrize("client", [Client, HiddenClient])
async def test_a_step_may_run_its_own_event_loop(client):
    async with Planner(env := client(), workers=0) as planner:
        assert [move.score async for move in planner.play(env)][-1] == 6


async def test_a_result_can_be_pickled_with_its_tree():
    async with Planner(env := Layers(), SearchConfig(), workers=0) as planner:
        move = await anext(planner.play(env))
        copy = pickle.loads(pickle.dumps(move))
        assert (copy, copy.result.tree.to_json()) == (move, move.result.tree.to_json())
        assert (await planner.search(env, resume=copy.result)).tree.visits == 128
