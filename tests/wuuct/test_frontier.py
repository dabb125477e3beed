"""Frontier selection."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing

import pytest

import wuuct
from tests.problems import Knapsack
from tests.small_games import Plain
from tests.toys import Layers, Walk
from wuuct import Planner, SearchConfig

FRONTIER = SearchConfig(selection="frontier", simulations=128, discount=1, seed=0)


class Corridor(wuuct.Environment):
    """Pays 1 for reaching place 20, and starts over. Two of the three actions go back."""

    def __init__(self):
        self.reset()

    def reset(self, seed=None):
        self.place = self.noise = 0

    def legal_actions(self):
        return range(3)

    def step(self, action):
        self.place = self.place + 1 if action == 0 else max(0, self.place - 1)
        self.noise = (31 * self.noise + action) % 7
        arrived = self.place == 20
        self.place %= 20
        return float(arrived), False

    def snapshot(self):
        return self.place, self.noise

    def restore(self, snapshot):
        self.place, self.noise = snapshot

    def novelty_features(self):
        return bytes([self.place])


async def score(env, config, moves, workers=0):
    env.reset()
    async with Planner(env, config, workers=workers) as planner:
        return [move async for move in planner.play(env, max_moves=moves)][-1].score


async def test_novelty_finds_a_reward_that_rollouts_do_not():
    config = FRONTIER.replace(discount=0.99, simulations=64)
    assert await score(Corridor(), config, 100) >= 2
    assert await score(Corridor(), config.replace(novelty=0), 100) == 0
    assert await score(Corridor(), config.replace(selection="ucb", rollout_steps=20), 100) == 0


@pytest.mark.parametrize("problem", range(3))
async def test_merging_makes_a_layer_as_small_as_its_states(problem):
    """3^12 lines, but five states a layer: 15 expansions a layer are exhaustive."""
    env = Layers(problem, depth=12)
    best = max(env.optimal_values())
    result = wuuct.search(env, FRONTIER, simulations=180, workers=0)
    assert result.value == pytest.approx(best)
    assert await score(env, FRONTIER.replace(simulations=180), 12) == pytest.approx(best)


class Bait(wuuct.Environment):
    """Action 1 pays, but at every tenth move it poisons: six moves later, a life is lost."""

    def __init__(self):
        self.reset()

    def reset(self, seed=None):
        self.time, self.history, self.doom, self.lives = 0, 0, None, 1

    def legal_actions(self):
        return range(3 * self.lives)

    def step(self, action):
        self.time, self.history = self.time + 1, hash((self.history, action))
        bait = action == 1 and self.time % 10 == 0
        self.doom = self.doom or (self.time + 6 if bait else None)
        self.lives = int(self.time != self.doom)
        return 50.0 * bait + (action == 1), not self.lives

    def lives_left(self):
        return self.lives


async def test_the_frontier_goes_back_when_all_its_lines_die():
    env = Bait()
    await score(env, FRONTIER.replace(life_penalty=1000, max_depth=24, simulations=160), 60)
    assert (env.time, env.lives) == (60, 1)


async def test_the_frontier_decides_the_same_on_any_number_of_workers():
    scores = {await score(Walk(width=4), FRONTIER, 20, workers) for workers in (0, 2)}
    assert len(scores) == 1


async def test_at_full_depth_a_move_costs_half_the_budget_and_the_tree_stays_small():
    env = Walk(width=4)
    async with Planner(env, FRONTIER.replace(max_depth=16), workers=0) as planner:
        results = [move.result async for move in planner.play(env, max_moves=100)]
        timed = await planner.search(env, seconds=0.05, resume=results[-1])
    assert results[0].simulations == 128
    assert {result.simulations for result in results[3:]} == {64}
    assert max(result.stats.nodes for result in results) < 12 * 64
    assert not any(node.pending for node in timed.tree.walk())


class Uneven(Walk):
    def step(self, action):
        time.sleep(random.SystemRandom().random() ** 8 / 200)
        return super().step(action)

    def novelty_features(self):
        return bytes([self.position % 251])


async def test_overlapping_layers_grow_one_tree_whoever_answers_first():
    trees = []
    for options in ({"workers": 0}, {"workers": 3}, {"workers": 1, "expansion_workers": 2}):
        env = Uneven(width=5)
        async with Planner(env, FRONTIER.replace(simulations=300), **options) as planner:
            *_, last = [move async for move in planner.play(env, max_moves=3)]
        trees.append([(row["parent"], row["action"]) for row in last.result.tree.to_rows()])
    assert trees[0] == trees[1] == trees[2]


def test_the_next_layer_starts_while_a_straggler_is_out(monkeypatch):
    depths, overtaken = [], threading.Event()

    def step(self, action):
        self.depth += 1
        depths.append(self.depth)
        if self.depth == 4:
            overtaken.set()
        elif self.depth == 3 and self.position == straggler[0] and action == straggler[1]:
            waits.append(overtaken.wait(10))
        last[:] = (self.position, action) if self.depth == 3 else last
        return Walk.step(self, action)

    for name, method in {
        "step": step,
        "snapshot": lambda self: (self.position, self.depth),
        "restore": lambda self, saved: vars(self).update(position=saved[0], depth=saved[1]),
    }.items():
        monkeypatch.setattr(Deep, name, method, raising=False)
    config, straggler, last, waits = FRONTIER.replace(simulations=256), [None, None], [], []
    wuuct.search(Deep(width=6), config, workers=0, check=False)
    straggler[:] = last
    overtaken.clear()
    with ThreadPoolExecutor(40) as threads:
        wuuct.search(Deep(width=6), config, executor=threads, check=False)
    assert waits == [True]


class Deep(Walk):
    depth = 0


async def test_the_root_counts_every_simulation_below_a_long_trunk():
    env, last = Walk(width=3), None
    async with Planner(env, FRONTIER.replace(max_depth=60, simulations=48), workers=0) as planner:
        for _ in range(70):
            before = last.actions[last.action].visits if last else 0
            last = await planner.search(env, resume=last)
            assert last.tree.visits == before + last.simulations
            env.step(last.action)
    assert len(last.line) == 60
    assert last.value == pytest.approx(last.line_score) == pytest.approx(last.tree.value)
    assert not any(node.pending for node in last.tree.walk())


class Siege(wuuct.Environment):
    """Waiting pays 5 every third move, and a repair 1. At move 200, under 40 repairs end it."""

    def reset(self, seed=None):
        self.time = self.repairs = self.waited = 0

    def legal_actions(self):
        return range(2 * (self.time != 200 or self.repairs >= 40))

    def step(self, repairs):
        self.time, self.repairs = self.time + 1, self.repairs + repairs
        self.waited = 0 if repairs else self.waited + 1
        return float(repairs or 5 * (self.waited % 3 == 0)), not self.legal_actions()


async def test_a_long_horizon_mends_what_greed_did_long_before():
    """It does on 12 seeds of 24, so twelve failures in a row are no bad luck."""

    async def survives(depth, seed):
        await score(
            env := Siege(), FRONTIER.replace(max_depth=depth, simulations=100, seed=seed), 220
        )
        return env.time == 220

    for seed in range(12):
        if await survives(128, seed):
            assert not await survives(32, seed)
            return
    pytest.fail("the long horizon never survived")


async def test_a_stream_that_was_left_early_can_be_resumed():
    def actions(path):
        return [] if path == "$" or len(path) == 4 else ["l", "r"] + ["$"] * (not path)

    env = Plain("", actions, lambda path, action: (path + action, 100 if action == "$" else 1))
    async with Planner(env, FRONTIER, workers=0) as planner, aclosing(planner.stream(env)) as rest:
        while (early := await anext(rest)).simulations < 4:
            pass
        assert (await planner.search(env, resume=early)).value == 100


async def test_a_proven_line_outlives_a_move():
    def rule(path, action):
        return (path := (*path, action)), 5 * (path == (1, 0, 1, 1))

    env = Plain((), lambda path: [0, 1] * (len(path) < 4), rule)
    async with Planner(env, FRONTIER.replace(solver=True), workers=0) as planner:
        env.step((first := await planner.search(env)).action)
        assert (await planner.search(env, resume=first)).line == (0, 1, 1)


def test_a_probe_does_not_make_the_result_depend_on_the_workers():
    config = SearchConfig.preset("auto", selection="frontier", env_steps=200, seed=1)
    one, other = (wuuct.search(Knapsack(), config, workers=count) for count in (0, 2))
    assert (one, one.stats.env_steps) == (other, other.stats.env_steps)
