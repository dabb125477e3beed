import asyncio
import json
import math
from collections import Counter
from itertools import pairwise

import pytest

import wuuct
from tests.toys import Bandit, Chain, Layers, Walk
from wuuct import Planner, Policy, SearchConfig


class Hundred(Policy):
    def value(self, env):
        return 100.0


def search(env, policy=None, **settings):
    return wuuct.search(env, SearchConfig(**{"seed": 0, **settings}), policy=policy, workers=0)


def depth_of(tree):
    depths = []
    for row in tree.to_rows():
        depths.append(0 if row["parent"] is None else depths[row["parent"]] + 1)
    return max(depths)


def assert_settled(tree):
    for node in tree.walk():
        assert node.pending == 0
        actions = [child.action for child in node.children]
        assert len(actions) == len(set(actions))


class InOrder(Policy):
    """Leaves nothing to chance: expands in order, and values a state by its position."""

    def prior(self, env, actions):
        return [1e-30**action for action in actions]

    def value(self, env):
        return env.position % 1000 / 1000


def plain_uct(width, simulations, discount):
    """Textbook UCT, which knows nothing of O: the returns into each node, by its path."""
    into, onward = {}, {(): []}
    for _ in range(simulations):
        env, path, rewards = Walk(width), (), []
        while path in onward:
            scores = []
            for action in range(width):
                seen = into.get((*path, action))
                if seen is None:
                    scores.append(math.inf)
                    continue
                beta = 0.7 * (max(onward[path]) - min(onward[path]))
                bonus = beta * math.sqrt(2 * math.log(len(onward[path])) / len(seen))
                scores.append(sum(seen) / len(seen) + bonus)
            path += (scores.index(max(scores)),)
            rewards.append(env.step(path[-1])[0])
        future = InOrder().value(env)
        for length in range(len(path), 0, -1):
            onward.setdefault(path[:length], []).append(future)
            future = rewards[length - 1] + discount * future
            into.setdefault(path[:length], []).append(future)
        onward[()].append(future)
    return into


@pytest.mark.parametrize("settings", [{"parallelism": 1}, {"algorithm": "uct", "parallelism": 8}])
def test_one_in_flight_builds_the_tree_of_plain_uct(settings):
    common = {"simulations": 300, "discount": 0.9, "rollout_steps": 0, "expand_probability": 1}
    rows = search(Walk(3), InOrder(), **common, **settings).tree.to_rows()
    expected = plain_uct(3, 300, 0.9)
    paths = [()]
    for row in rows[1:]:
        paths.append((*paths[row["parent"]], row["action"]))
        returns = expected[paths[-1]]
        assert row["visits"] == len(returns)
        assert row["value"] == pytest.approx(sum(returns) / len(returns))
    assert set(paths[1:]) == set(expected)


@pytest.mark.parametrize("expansion_workers", [0, 1])
@pytest.mark.parametrize("backup", ["mean", "best"])
async def test_real_workers_find_the_optimum(backup, expansion_workers):
    config = SearchConfig(
        simulations=1500, parallelism=8, discount=1, backup=backup, reproducible=True
    )
    async with Planner(Layers(), config, workers=2, expansion_workers=expansion_workers) as planner:
        for problem in range(4):
            env = Layers(problem)
            optimum = max(env.optimal_values())
            moves = [move async for move in planner.play(env)]
            assert moves[-1].score == pytest.approx(optimum)
            assert moves[-1].done
            assert_settled(moves[0].result.tree)


def test_a_path_to_the_end_takes_no_value_estimate():
    result = search(Chain((0, 0, 1)), Hundred(), discount=0.9, value_mix=0, simulations=20)
    assert result.value == pytest.approx(0.81, abs=1e-12)
    best = search(Chain((1,)), Hundred(), simulations=5)
    assert best.value == 1


def test_value_at_the_horizon_and_the_half_and_half_mix():
    result = search(Chain([1] * 9), Hundred(), discount=0.5, rollout_steps=2, simulations=1)
    rollout = 1 + 0.5 * 1 + 0.25 * 100
    assert result.value == 1 + 0.5 * (rollout + 100) / 2
    assert result.stats.env_steps == 3


def test_held_actions_are_discounted_by_the_step():
    result = search(Chain([1] * 5), discount=0.5, action_repeat=2, simulations=1)
    assert (result.value, result.repeat) == (1 + 0.5 + 0.25 + 0.125 + 0.0625, 2)


def test_a_lost_life_ends_the_simulation_with_its_penalty():
    class Mortal(Chain):
        def lives_left(self):
            return 3 if self.position < 2 else 2

    assert search(Mortal([1, 1, 50]), discount=1, life_penalty=10, simulations=4).value == -8
    assert search(Mortal([1, 1, 50]), discount=1, simulations=4).value == 52


@pytest.mark.parametrize("scale", ["range", "std"])
@pytest.mark.parametrize("change", [{"scale": 0.001}, {"scale": 1e6}, {"shift": -1e4}])
def test_the_unit_of_reward_does_not_matter(change, scale):
    settings = {"simulations": 600, "exploration_scale": scale, "parallelism": 4}
    plain, changed = search(Layers(1), **settings), search(Layers(1, **change), **settings)
    assert changed.action == plain.action
    for action, stats in plain.actions.items():
        assert changed.actions[action].visits == pytest.approx(stats.visits, abs=30)


@pytest.mark.parametrize("shift", [0, -1e9])
def test_visits_spread_when_rewards_are_equal(shift):
    result = search(Layers(scale=0, shift=shift), simulations=300, discount=1)
    assert [stats.visits for stats in result.actions.values()] == [100, 100, 100]


@pytest.mark.parametrize("budget", [1, 5, 18])
async def test_equal_actions_are_chosen_evenly(budget):
    env = Bandit([0] * 18)
    async with Planner(env, workers=0) as planner:
        results = [await planner.search(env, simulations=budget, seed=s) for s in range(540)]
    counts = Counter(result.action for result in results)
    assert set(counts) == set(range(18))
    assert max(counts.values()) < 55
    assert {len(result.actions) for result in results} == {budget}


def test_a_prior_on_an_illegal_action_leads_to_no_illegal_step():
    class Wrong(Policy):
        def prior(self, env, actions):
            return {99: 1.0}

    result = search(Layers(), Wrong(), simulations=200)
    assert all(math.isfinite(node.value) for node in result.tree.walk())
    assert set(result.actions) == {0, 1, 2}


async def test_expansion_is_drawn_from_the_prior():
    class Skewed(Policy):
        def prior(self, env, actions):
            return [8, 2, 0]

    env = Bandit([0, 0, 0])
    async with Planner(env, policy=Skewed(), workers=0) as planner:
        firsts = [(await planner.search(env, simulations=1, seed=s)).action for s in range(500)]
        assert set((await planner.search(env, simulations=3)).actions) == {0, 1, 2}
    assert firsts.count(0) == pytest.approx(400, abs=30)
    assert 2 not in firsts


def test_a_dead_end_is_worth_nothing():
    class DeadEnd(Chain):
        def step(self, action):
            return super().step(action)[0], False

    assert search(DeadEnd((0, 0)), Hundred(), value_mix=0, simulations=10).value == 0


def test_a_finished_episode_is_a_named_error():
    env = Bandit()
    env.step(0)
    with pytest.raises(wuuct.EpisodeOverError, match="reset"):
        search(env)


async def test_a_chain_5000_deep_is_searched_exported_resumed_and_freed():
    env = Chain([-1] * 5000)
    async with Planner(env, SearchConfig(rollout_steps=0), workers=0) as planner:
        result = await planner.search(env, simulations=5000)
        assert depth_of(result.tree) == 5000
        assert len(json.loads(result.tree.to_json())["nodes"]) == 5001
        assert len(result.tree.to_text(max_depth=None).splitlines()) == 5001
        assert result.tree.to_dot(max_depth=None).count("->") == 5000
        env.step("go")
        result = await planner.search(env, simulations=1, resume=result)
        assert depth_of(result.tree) == 4999


def test_depth_and_width_limits():
    result = search(Walk(9), simulations=400, max_depth=3, max_width=4, rollout_steps=2)
    assert depth_of(result.tree) == 3
    assert max(len(node.children) for node in result.tree.walk()) == 4
    assert result.tree.visits == 400


def test_the_snapshot_limit_changes_memory_and_not_the_result():
    settings = {"simulations": 300, "rollout_steps": 3, "parallelism": 4}
    free = search(Walk(padding=1000), **settings)
    tight = search(Walk(padding=1000), max_snapshot_bytes=10_000, **settings)
    assert tight.stats.snapshot_bytes <= 10_000 < free.stats.snapshot_bytes
    assert tight.tree.to_rows() == free.tree.to_rows()
    with pytest.raises(wuuct.ConfigError, match="max_snapshot_bytes must be at least"):
        search(Walk(padding=1000), max_snapshot_bytes=10)


async def test_resume_keeps_the_subtree_of_the_moves_really_made():
    env = Layers(depth=6)
    async with Planner(env, SearchConfig(seed=0), workers=0) as planner:
        first = await planner.search(env, simulations=300)
        rows = first.tree.to_rows()
        assert (await planner.search(env, simulations=7, resume=first)).tree.visits == 307
        other = next(child for child in first.tree.children if child.action != first.action)
        env.step(other.action)
        second = await planner.search(env, simulations=10, resume=first)
        assert (second.simulations, second.tree.visits) == (10, other.visits + 10)
        assert first.tree.to_rows() == rows
        elsewhere = await planner.search(Layers(problem=5), simulations=10, resume=first)
        assert elsewhere.tree.visits == 10


@pytest.mark.parametrize("workers", [0, 2])
async def test_every_ending_leaves_the_tree_settled_and_the_next_search_clean(workers):
    class Failing(Walk):
        def step(self, action):
            if self.position == 7:
                raise RuntimeError("seven")
            return super().step(action)

    env = Failing(wait=0.001)
    config = SearchConfig(parallelism=6, rollout_steps=3, seed=1, reproducible=True)
    async with Planner(env, config, workers=workers) as planner:
        by_budget = await planner.search(env, simulations=30)
        by_deadline = await planner.search(env, seconds=0.05)
        seen = []

        async def watch():
            async for result in planner.stream(env, seconds=60):
                seen.append(result)

        watcher = asyncio.create_task(watch())
        while not seen:
            await asyncio.sleep(0.01)
        watcher.cancel()
        await asyncio.wait([watcher])
        broken = Failing()
        broken.position = 7
        with pytest.raises(wuuct.SimulationError, match="RuntimeError: seven"):
            await planner.search(broken)
        for result in (by_budget, by_deadline, seen[0]):
            assert_settled(result.tree)
        again = await planner.search(env, simulations=30)
        assert again.tree.to_rows() == by_budget.tree.to_rows()
        assert env.position == 0


async def test_rollouts_on_several_workers_differ():
    env = Walk()
    config = SearchConfig(max_depth=1, max_width=1, parallelism=4, rollout_steps=40, seed=0)
    async with Planner(env, config, workers=2) as planner:
        result, totals = None, [0.0]
        for _ in range(32):
            result = await planner.search(env, simulations=1, resume=result)
            totals.append(result.value * result.tree.visits)
    assert len({round(b - a, 6) for a, b in pairwise(totals)}) == 32


@pytest.mark.parametrize("expansion_workers", [0, 1])
async def test_stats_account_for_the_work(expansion_workers):
    env = Walk(wait=0.001)
    config = SearchConfig(rollout_steps=4, parallelism=2)
    async with Planner(env, config, workers=2, expansion_workers=expansion_workers) as planner:
        stats = (await planner.search(env, simulations=20, seconds=100)).stats
    assert stats.env_steps == 100
    assert stats.expansion_seconds >= 0.02
    assert stats.simulation_seconds >= 0.08
    assert 0 < stats.occupancy <= 1
    assert (stats.expansion_occupancy is None) == (expansion_workers == 0)
    assert min(stats.selection_seconds, stats.backup_seconds, stats.communication_seconds) > 0


@pytest.mark.parametrize("workers", [0, 1])
def test_a_nan_reward_names_the_environment_and_action(workers):
    with pytest.raises(wuuct.InvalidEnvironmentError, match="Bandit gave .* nan for action 1"):
        wuuct.search(Bandit([0, math.nan]), workers=workers)


@pytest.mark.parametrize("prior", [[1.0], [1.0, math.nan], [2.0, -1.0]])
def test_a_bad_prior_is_a_policy_error(prior):
    class Bad(Policy):
        def prior(self, env, actions):
            return prior

    with pytest.raises(wuuct.PolicyError, match="Bad.prior gave"):
        search(Bandit(), Bad())
