"""The step budget, PUCT, the solver and fan-out."""

import gc
import weakref
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wuuct
from tests.toys import Bandit, Chain, Gamble, Layers, TicTacToe, Walk
from tests.wuuct.test_tree import add_child, new_tree, simulate
from tests.wuuct.test_two_players import move_values
from wuuct import Planner, Policy, SearchConfig
from wuuct.tree.backup import Summary, back_up, incomplete_update
from wuuct.tree.scores import puct_scores
from wuuct.tree.store import ROOT
from wuuct.tree.view import tree_of

SOLVER = SearchConfig(simulations=20_000, discount=1, solver=True, max_return=1, seed=0)
FRONTIER = SearchConfig(selection="frontier", simulations=128, discount=1, seed=0)


@pytest.mark.parametrize("algorithm", ["wu-uct", "uct", "leaf", "tree", "root"])
def test_a_step_budget_is_used_and_not_passed(algorithm):
    config = SearchConfig(algorithm=algorithm, simulations=5, parallelism=4, rollout_steps=9)
    result = wuuct.search(Walk(), config, env_steps=1000, workers=0)
    assert 980 <= result.stats.env_steps <= 1000
    assert not any(node.pending for node in result.tree.walk())


def test_root_parallel_hands_on_the_steps_that_a_subtree_leaves():
    config = SearchConfig(algorithm="root", env_steps=1000, rollout_steps=35)
    assert 964 <= wuuct.search(Walk(width=18), config, workers=0).stats.env_steps <= 1000


def test_replays_count_against_the_frontiers_step_budget():
    config = FRONTIER.replace(max_snapshot_bytes=30)
    assert 200 <= wuuct.search(Walk(), config, env_steps=200, workers=0).stats.env_steps < 210


def test_a_step_budget_ends_a_search_that_needs_no_more_steps():
    result = wuuct.search(Bandit(), SearchConfig(), env_steps=50, workers=0)
    assert (result.stats.env_steps, result.simulations) == (2, 50)


def test_puct_scores_on_a_worked_example():
    tree = new_tree("abc")
    tree.priors[ROOT] = {"a": 0.5, "b": 0.3, "c": 0.2}
    a, b = add_child(tree, ROOT), add_child(tree, ROOT)
    simulate(tree, [ROOT, a], 1.0, 0.4)
    simulate(tree, [ROOT, b], 0.0, 0.6)
    incomplete_update(tree, [ROOT, a], 5)
    # 2β · sqrt(N + O) = 3. The untried action counts as average.
    expected = [0.7 + 3 * 0.5 / 8, 0.3 + 3 * 0.3 / 3, 0.5 + 3 * 0.2]
    assert puct_scores(tree, ROOT, SearchConfig(exploration=0.5)) == pytest.approx(expected)


class Favours(Policy):
    def __init__(self, action, share):
        self.action, self.share = action, share

    def prior(self, env, actions):
        rest = (1 - self.share) / max(1, len(actions) - 1)
        return [self.share if action == self.action else rest for action in actions]


def test_puct_follows_the_prior_until_returns_say_otherwise():
    config = SearchConfig(selection="puct", parallelism=4, seed=0)
    even = wuuct.search(Bandit([1] * 5), config, policy=Favours(3, 0.6), simulations=100, workers=0)
    assert 55 <= even.actions[3].visits <= 65
    misled = wuuct.search(Bandit([0, 1, 0]), config, policy=Favours(0, 0.9), workers=0)
    assert misled.action == 1


@pytest.mark.parametrize(
    "changes",
    [{}, {"parallelism": 16}, {"fan_out": 4, "parallelism": 32}, {"selection": "puct"}]
    + [{"algorithm": name, "parallelism": 4} for name in ("leaf", "tree", "root")],
    ids=str,
)
def test_the_solver_agrees_with_minimax_and_stops(changes):
    for seed in range(25):
        env, rng = TicTacToe(), Random(seed)
        for _ in range(3 + seed % 2):
            env.step(rng.choice(env.legal_actions()))
        values = move_values(env.board)
        result = wuuct.search(env, SOLVER.replace(**changes), workers=0, check=False)
        assert result.value == values[result.action] == max(values.values())
        assert result.simulations < 20_000
        assert not any(node.pending for node in result.tree.walk())


async def test_the_solver_finds_one_players_optimum_and_keeps_its_proofs():
    env = Layers(problem=5)
    config = SOLVER.replace(max_return=None, discount=0.9, parallelism=8, fan_out=3)
    best = max(env.optimal_values(0.9))
    async with Planner(env, config, workers=2) as planner:
        moves = [move async for move in planner.play(env)]
    assert moves[0].result.value == pytest.approx(best)
    assert sum(0.9**n * move.reward for n, move in enumerate(moves)) == pytest.approx(best)
    assert [move.result.simulations for move in moves[1:]] == [0, 0, 0]


@pytest.mark.parametrize(
    ("env", "changes"),
    [
        (Gamble(), {"solver": True}),
        (Gamble(), {"selection": "frontier"}),
        (TicTacToe(), {"selection": "frontier"}),
    ],
)
def test_settings_that_would_mislead_are_refused(env, changes):
    with pytest.raises(wuuct.ConfigError, match="would count on"):
        wuuct.search(env, SearchConfig(**changes), workers=0)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=8), st.floats(-100, 100))
def test_a_merged_update_equals_single_ones(returns, earlier):
    single, merged = new_tree(), new_tree()
    for tree in (single, merged):
        path = [ROOT, add_child(tree, ROOT, reward=2.0, discount=0.9)]
        simulate(tree, path, earlier)
    simulate(single, path, *returns)
    incomplete_update(merged, path, 8)
    back_up(merged, path, Summary.of(returns), 8, best=False)
    for name in ("visits", "pending", "inv_sqrt_visits", "value", "mean", "squares", "low", "high"):
        assert list(getattr(merged, name)) == pytest.approx(list(getattr(single, name)), abs=1e-6)


@pytest.mark.parametrize("workers", [0, 2])
def test_fan_out_keeps_the_budget_and_the_values(workers):
    config = SearchConfig(fan_out=8, simulations=101, discount=0.9, seed=0)
    result = wuuct.search(Chain([0, 0, 1]), config, workers=workers)
    assert (result.value, result.simulations) == (pytest.approx(0.81), 101)
    result = wuuct.search(Walk(width=5), config.replace(max_depth=3), workers=workers)
    depths = []
    for row in result.tree.to_rows():
        depths.append(0 if row["parent"] is None else depths[row["parent"]] + 1)
    assert (result.simulations, result.tree.visits, max(depths)) == (101, 101, 3)


async def test_a_deadline_leaves_no_fanned_out_simulation_pending():
    env = Walk(width=5, wait=0.002)
    async with Planner(env, SearchConfig(fan_out=5, rollout_steps=1), workers=2) as planner:
        result = await planner.search(env, seconds=0.2)
    assert result.tree.visits == result.simulations
    assert not any(node.pending for node in result.tree.walk())


@pytest.mark.parametrize(
    "changes",
    [{}, {"selection": "frontier"}, {"fan_out": 4}, {"algorithm": "leaf"}, {"algorithm": "root"}],
    ids=str,
)
async def test_a_tree_is_freed_with_its_result_and_needs_no_garbage_collection(changes):
    async with Planner(Walk(), SearchConfig(rollout_steps=1, **changes), workers=0) as planner:
        gc.disable()
        try:
            tree = weakref.ref(tree_of((await planner.search(Walk(), simulations=50)).tree))
            assert tree() is None
        finally:
            gc.enable()


def test_the_frontier_ranks_by_a_policys_value():
    class Sees(Policy):
        def value(self, env):
            return max(env.optimal_values())

    env = Layers(problem=2, depth=30)
    result = wuuct.search(env, FRONTIER.replace(max_depth=2), policy=Sees(), workers=0)
    values = env.optimal_values()
    assert (result.action, result.value) == (values.index(max(values)), pytest.approx(max(values)))


@pytest.mark.parametrize(
    ("hook", "answer", "config"),
    [
        ("novelty_features", lambda self: [1, 2], FRONTIER),
        ("novelty_features", lambda self: bytes(self.position % 3), FRONTIER),
        ("random_rollout", lambda self, rng, steps: 1.0, SearchConfig(discount=1)),
    ],
)
def test_a_faulty_hook_is_named(hook, answer, config):
    with pytest.raises(wuuct.InvalidEnvironmentError, match=hook):
        wuuct.search(type("Faulty", (Walk,), {hook: answer})(), config, workers=0)
