"""Environments whose steps await."""

import asyncio
import json
import pickle
import random

import pytest

import wuuct
from tests.toys import Layers
from wuuct import Planner, SearchConfig


class Remote(wuuct.AsyncEnvironment):
    """`Layers` behind a call. The counters and the lock are left out of the snapshot."""

    def __init__(self, problem=0, wait=0.0, depth=4):
        self.rules, self.wait = Layers(problem, depth), wait
        self.lock = asyncio.Lock()
        self.calls = self.open = self.peak = 0
        self.log = []
        self.reset()

    def reset(self, seed=None):
        self.path = []

    def snapshot(self):
        return tuple(self.path)

    def restore(self, snapshot):
        self.path[:] = snapshot

    def legal_actions(self):
        return range(3 if len(self.path) < self.rules.depth else 0)

    async def step(self, action):
        self.calls, self.open = self.calls + 1, self.open + 1
        self.peak = max(self.peak, self.open)
        self.log.append((*self.path, action))
        self.asked = action
        try:
            await self.call()
        finally:
            self.open -= 1
        self.path.append(self.asked)
        self.rules.reset()
        return [self.rules.step(each) for each in self.path][-1]

    async def call(self):
        await asyncio.sleep(self.wait)


async def test_it_finds_the_optimum_and_the_state_at_the_end_of_its_line():
    env = Remote()
    async with Planner(env) as planner:
        assert env.calls == 0
        result = await planner.search(env, simulations=2000)
    assert result.line_score == pytest.approx(max(Layers().optimal_values()))
    assert (result.line_state, env.path) == (result.line, [])
    assert env.calls == result.stats.env_steps
    assert pickle.loads(pickle.dumps(result)).line_state == result.line


async def test_simulations_wait_together_up_to_parallelism():
    env = Remote(wait=0.3, depth=2)
    async with Planner(env, SearchConfig(parallelism=100, simulations=100)) as planner:
        assert (await planner.search(env)).simulations == 100
    assert env.peak == 100


@pytest.mark.parametrize("config", [SearchConfig(parallelism=32), SearchConfig.preset("auto")])
@pytest.mark.parametrize("cap", [1, 7, 100])
async def test_the_budget_in_steps_is_a_hard_cap(config, cap):
    async with Planner(env := Remote(depth=30), config) as planner:
        result = await planner.search(env, env_steps=cap)
    assert cap / 2 <= env.calls == result.stats.env_steps <= cap
    assert not any(node.pending for node in result.tree.walk())


async def test_no_step_is_replayed_also_between_moves_or_past_the_memory_limit():
    config = SearchConfig(rollout_steps=0, parallelism=1, simulations=30)
    async with Planner(env := Remote(), config) as planner:
        moves = [move async for move in planner.play(env)]
    assert len(env.log) == len(set(env.log)) + len(moves)
    async with Planner(env := Remote(), config.replace(max_snapshot_bytes=100)) as planner:
        assert 0 < (await planner.search(env)).simulations < 30
    assert len(env.log) == len(set(env.log))


async def test_an_episode_scores_no_less_than_an_earlier_line():
    async with Planner(env := Remote(depth=8)) as planner:
        moves = [move async for move in planner.play(env, simulations=6, seed=0)]
    promised = [m.score - m.reward + m.result.line_score for m in moves]
    assert moves[-1].score == pytest.approx(max(promised))
    assert all(len(move.result.line_state) == 8 for move in moves)


@pytest.mark.parametrize("how", ["deadline", "cancel", "close", "leave"])
async def test_calls_in_flight_are_cancelled(how):
    env = Remote(wait=0.01 if how == "leave" else 100)
    async with Planner(env, SearchConfig(parallelism=8)) as planner:
        if how == "deadline":
            assert (await planner.search(env, seconds=0.05)).action in range(3)
        elif how == "leave":
            await anext(stream := planner.stream(env))
            await stream.aclose()
        else:
            search = asyncio.create_task(planner.search(env))
            while env.open < 8:
                await asyncio.sleep(0)
            search.cancel() if how == "cancel" else await planner.aclose()
            await asyncio.wait([search])
            assert search.cancelled() or isinstance(search.exception(), wuuct.PlannerClosedError)
        assert (env.peak > 0, env.open, len(asyncio.all_tasks())) == (True, 0, 1)


class Flaky(Remote):
    """Spoils its state, and then fails or hangs, on the calls that `fails` picks."""

    def __init__(self, fails, hangs=False):
        super().__init__()
        self.fails, self.hangs = fails, hangs

    async def call(self):
        if self.fails(self.calls):
            self.path.append("spoilt")
            if self.hangs:
                await asyncio.sleep(100)
            raise ConnectionError("503 from the service")


@pytest.mark.parametrize("hangs", [False, True])
async def test_a_failed_call_is_tried_again_from_its_state(hangs):
    env = Flaky(lambda call: call in (3, 11), hangs)
    async with Planner(env, task_timeout=0.2) as planner:
        result = await planner.search(env, simulations=20)
    assert (result.simulations, result.stats.env_steps) == (20, env.calls)


@pytest.mark.parametrize(("hangs", "cause"), [(False, "503 from"), (True, "task_timeout=0.05")])
async def test_a_lasting_failure_leaves_the_best_so_far(hangs, cause):
    env = Flaky(lambda call: call > 40, hangs)
    async with Planner(env, SearchConfig(parallelism=2), task_timeout=0.05) as planner:
        with pytest.raises(wuuct.WuuctError, match=cause) as caught:
            await planner.search(env)
        assert env.calls <= 40 + 2 * 4
        so_far, env.fails = caught.value.result, lambda call: False
        assert so_far.simulations >= 8
        resumed = await planner.search(env, simulations=5, resume=so_far)
    assert resumed.tree.visits == so_far.simulations + 5


class Advisor(wuuct.Policy):
    async def prior(self, env, actions):
        await asyncio.sleep(0)
        return {2: 1}

    async def value(self, env):
        return 100.0


async def test_a_policy_may_await():
    config = SearchConfig(simulations=1, rollout_steps=1, discount=1, value_mix=0)
    async with Planner(env := Remote(), config, policy=Advisor()) as planner:
        result = await planner.search(env)
    assert (result.line, 100 < result.value < 102) == ((2, 2), True)
    with pytest.raises(wuuct.PolicyError, match="AsyncEnvironment"):
        wuuct.search(Layers(), policy=Advisor())


class Jittery(Remote):
    async def call(self):
        await asyncio.sleep(random.random() / 500)


def test_reproducible_mode_ignores_the_order_of_the_answers():
    config = SearchConfig(reproducible=True, simulations=60)
    assert len({wuuct.search(Jittery(), config).tree.to_json() for _ in range(2)}) == 1


class Coin(wuuct.AsyncEnvironment):
    """With the default snapshot, chance and an opponent."""

    stochastic = True

    def reset(self, seed=None):
        self.turn, self.rng = 0, random.Random(seed)

    def legal_actions(self):
        return ["sure", "toss"] if self.turn < 2 else []

    def player(self):
        return self.turn % 2

    async def step(self, action):
        self.turn += 1
        return 0.3 if action == "sure" else float(self.rng.random() < 0.8), self.turn == 2


def test_chance_and_an_opponent():
    (env := Coin()).reset(0)
    result = wuuct.search(env, simulations=1000, seed=0)
    assert (result.action, result.value) == ("toss", pytest.approx(0, abs=0.15))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"workers": 2}, "set parallelism"), ({"config": SearchConfig(fan_out=4)}, "fan_out=4 needs")],
)
def test_what_does_not_apply_is_refused(options, words):
    with pytest.raises(wuuct.ConfigError, match=words):
        wuuct.search(Remote(), **options)


class Forgetful(Remote):
    def restore(self, snapshot):
        self.path = []


def test_the_checker_makes_few_calls():
    report = wuuct.check_env(env := Remote(depth=30))
    assert (report.findings, env.calls, env.path) == ((), 8, [])
    assert [finding.check for finding in wuuct.check_env(Forgetful()).findings] == ["restore"]


@pytest.mark.parametrize(
    "command",
    ["play", "solve --simulations 20", "check", "bench --rounds 1", "compare --episodes 2"],
)
def test_the_commands_take_one(command, cli, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    name, *flags = command.split()
    done = cli(name, f"{__name__}:Remote", *flags, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout.splitlines()[-1])["env"].endswith("Remote")
