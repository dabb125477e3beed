import os
import random
import signal
from random import Random

import pytest

import wuuct
from tests import small_games
from tests.small_games import AUTO, Plain, search, with_turns
from tests.toys import Bandit, Gamble, Layers, TicTacToe, Walk
from tests.wuuct.test_tree import add_child, best_child, new_tree, simulate
from wuuct import Planner, SearchConfig
from wuuct.tree.backup import incomplete_update
from wuuct.tree.scores import virtual_loss_scores, wu_uct_scores
from wuuct.tree.store import ROOT

VARIANTS = {
    "uct": SearchConfig(algorithm="uct"),
    "leaf": SearchConfig(algorithm="leaf", parallelism=4),
    "tree": SearchConfig(algorithm="tree", parallelism=4),
    "pseudo-counts": SearchConfig(algorithm="tree", parallelism=4, virtual_visits=1),
    "root": SearchConfig(algorithm="root", parallelism=4),
}
every_baseline = pytest.mark.parametrize("config", VARIANTS.values(), ids=VARIANTS)


def two_children(in_flight):
    """a: N = 2, V = 0.7, with simulations in flight. b: N = 2, V = 0.3. Returns span 1."""
    tree = new_tree()
    a, b = add_child(tree, ROOT), add_child(tree, ROOT)
    simulate(tree, [ROOT, a], 1.0, 0.4)
    simulate(tree, [ROOT, b], 0.0, 0.6)
    for _ in range(in_flight):
        incomplete_update(tree, [ROOT, a])
    return tree, a, b


@pytest.mark.parametrize(
    ("settings", "lowered"),
    [
        ({"virtual_loss": 1}, 0.7 - 3),
        ({"virtual_loss": 0.1}, 0.7 - 0.3),
        ({"virtual_loss": 1, "virtual_visits": 1}, (1.4 - 3) / (2 + 3)),
        ({"virtual_loss": 2, "virtual_visits": 2}, (1.4 - 6) / (2 + 6)),
    ],
)
def test_tree_parallel_scores_on_a_worked_example(settings, lowered):
    tree, a, _ = two_children(in_flight=3)
    config = SearchConfig(algorithm="tree", exploration=1, **settings)
    bonus = 1.17741  # sqrt(2 ln 4 / 2): blind to the three in flight.
    assert virtual_loss_scores(tree, ROOT, config) == pytest.approx(
        [lowered + bonus, 0.3 + bonus], abs=1e-5
    )
    assert tree.value[a] == pytest.approx(0.7)


def test_one_in_flight_turns_virtual_loss_from_the_better_child_but_not_wu_uct():
    tree, a, b = two_children(in_flight=1)
    assert best_child(tree, ROOT, SearchConfig(exploration=1), Random(0)) == a
    assert best_child(tree, ROOT, SearchConfig(exploration=1, algorithm="tree"), Random(0)) == b
    idle, config = two_children(in_flight=0)[0], SearchConfig()
    assert virtual_loss_scores(idle, ROOT, config) == wu_uct_scores(idle, ROOT, config)


def test_virtual_loss_is_a_loss_for_the_second_player_too():
    tree, _, _ = two_children(in_flight=1)
    tree.mover[ROOT] = 1
    scores = virtual_loss_scores(tree, ROOT, SearchConfig(algorithm="tree", exploration=0))
    assert scores == pytest.approx([-0.7 - 1, -0.3])


@pytest.mark.parametrize("workers", [0, 2])
def test_leaf_parallel_simulates_each_new_leaf_on_every_worker(workers):
    config = SearchConfig(algorithm="leaf", parallelism=8, simulations=27, rollout_steps=5)
    result = wuuct.search(Walk(width=9), config, workers=workers)
    assert [child.visits for child in result.tree.children] == [8, 8, 8, 3]
    assert (result.stats.nodes, result.stats.env_steps) == (5, 4 + 27 * 5)


@pytest.mark.parametrize("parallelism", [1, 3, 16])
def test_root_parallel_shares_the_budget_evenly_however_bad_an_action(parallelism):
    config = SearchConfig(algorithm="root", parallelism=parallelism, simulations=32)
    results = [wuuct.search(Bandit([5, -100, 7]), config, workers=0, seed=n) for n in range(8)]
    assert {(result.action, result.simulations) for result in results} == {(2, 32)}
    result = min(results, key=lambda result: result.actions[2].visits)
    assert result.actions[2].visits == 10
    assert sorted(stats.visits for stats in result.actions.values()) == [10, 11, 11]
    assert {action: stats.value for action, stats in result.actions.items()} == {
        0: 5,
        1: -100,
        2: 7,
    }


def test_root_parallel_searches_its_subtrees_in_the_workers():
    env = Layers(problem=3)
    config = SearchConfig(algorithm="root", simulations=900, discount=1, backup="best", seed=0)
    result = wuuct.search(env, config, workers=2)
    values = [result.actions[action].value for action in range(3)]
    assert values == pytest.approx(env.optimal_values())
    assert result.stats.nodes == 4


@pytest.mark.parametrize("algorithm", ["wu-uct", "tree"])
def test_with_one_in_flight_the_search_is_sequential_uct(algorithm):
    def rows(**settings):
        # Reproducible search scores by each algorithm's own rule, where the fused loop has one.
        config = SearchConfig(simulations=200, seed=1, reproducible=True, **settings)
        return wuuct.search(Layers(depth=6), config, workers=0).tree.to_rows()

    assert rows(algorithm=algorithm, parallelism=1) == rows(algorithm="uct")
    assert rows(algorithm=algorithm, parallelism=2) != rows(algorithm="uct")


@every_baseline
def test_chance_and_opponents(config):
    config = config.replace(simulations=1500, discount=1, seed=0)
    result = wuuct.search(Gamble(), config, workers=0)
    assert (result.action, result.simulations) == ("A", 1500)
    assert result.actions["B"].value < 0.3
    assert wuuct.search(TicTacToe("XX..O...."), config, workers=0).action == 2


class DiesOnce(Walk):
    def __init__(self, mark):
        super().__init__(width=3, wait=0.0002)
        self.mark = mark

    def step(self, action):
        if not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().step(action)


@every_baseline
async def test_a_lost_worker_a_deadline_and_a_resumed_search(config, tmp_path):
    env = DiesOnce(tmp_path / "died")
    async with Planner(env, config.replace(rollout_steps=3), workers=2, check=False) as planner:
        first = await planner.search(env, simulations=30)
        timed = await planner.search(env, seconds=0.8, resume=first)
    assert env.mark.exists()
    assert first.simulations == first.tree.visits == 30
    assert timed.tree.visits == 30 + timed.simulations > 30
    assert not any(node.pending for result in (first, timed) for node in result.tree.walk())


@pytest.mark.parametrize("seed", range(3))
def test_rootp_keeps_its_workers_proofs_beside_tactics(seed):
    def rule(stage, action):
        return ((3, 1), (1, 0))[action] if not stage else (stage + 1, action * (stage == 2))

    actions = [[0, 1], [0, 1], [3, -4, -5, -6], []]
    env = with_turns(Plain, 2)(0, actions.__getitem__, rule, lambda stage: stage % 2)
    result = small_games.search(env, AUTO(algorithm="root", tactics=True), seed=seed)
    assert (result.action, result.value) == (1, 3)


@pytest.mark.parametrize("algorithm", ["wu-uct", "leaf", "tree", "root"])
async def test_no_algorithm_dawdles_before_a_goal(algorithm):
    env = wuuct.make("FrozenLake-v1", desc=["SFFG"], is_slippery=False)
    env.reset(0)
    async with wuuct.Planner(env, AUTO(algorithm=algorithm, exploration=1), workers=0) as planner:
        moves = [move async for move in planner.play(env, simulations=200, seed=0)]
    assert (len(moves), moves[-1].score) == (3, 1)


def test_leaf_parallel_search_weighs_rare_outcomes_by_their_chance():
    def rule(state, action):
        if action == "bet":
            return random.random() if random.random() < 0.1 else None, 0
        return None, 10

    env = Plain("root", lambda at: ["bet"] if at == "root" else ["cash"] * bool(at), rule)
    env.stochastic = True
    config = SearchConfig(discount=1, algorithm="leaf", parallelism=16)
    assert search(env, config, simulations=6000).value == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("seed", range(6))
def test_each_worker_of_leaf_parallel_search_draws_its_own_chance(seed):
    def rule(state, action):
        return 1, 0.3 if action == "safe" else random.random() < 0.5

    (env := Plain(0, lambda over: [] if over else ["bet", "safe"], rule)).stochastic = True
    config = AUTO(algorithm="leaf", parallelism=16)
    result = search(env, config, simulations=1000, seed=seed)
    assert result.action == "bet" and result.value == pytest.approx(0.5, abs=0.07)
