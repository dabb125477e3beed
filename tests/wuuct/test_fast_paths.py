"""Each fast path gives exactly what its general form does.

Those of `merged_update`, `rewinder` and network batches are beside their other tests.
"""

import random
from unittest.mock import patch

import pytest

import wuuct
from tests.games import Nim, TicTacToe
from tests.problems import Knapsack, Shop, Tour
from tests.toys import Layers
from wuuct import SearchConfig
from wuuct.engine.mcts.fused import Fused
from wuuct.engine.planners.portfolio import annealing
from wuuct.tasks import simulator
from wuuct.tasks.identity import Comparison, identify
from wuuct.tasks.problem import Problem
from wuuct.tree.view import tree_of

STATISTICS = ("visits", "value", "mean", "squares", "low", "high", "inv_sqrt_visits", "proven")


def search(env, config):
    return wuuct.search(env, config, workers=0, check=False)


def statistics(result, names=STATISTICS):
    """By the actions that lead to each node, since rows are numbered as they come."""
    tree, found, todo = tree_of(result.tree), {}, [(0, ())]
    for node, actions in todo:
        found[actions] = [
            getattr(tree, name)[node] for name in names if node or name != "inv_sqrt_visits"
        ]
        todo += [(child, (*actions, tree.action[child])) for child in tree.children[node]]
    return found, result.line, result.value, result.simulations


class Hashed(wuuct.Environment):
    """Its actions come in an order, and pay amounts, that look random but follow from the path."""

    def __init__(self, players, depth):
        self.players, self.depth, self.path = players, depth, ()

    def reset(self, seed=None):
        self.path = ()

    def legal_actions(self):
        rng = random.Random(str(self.path))
        count = rng.choice([0, 1, 2, 3, 3, 4, 4] if len(self.path) > 1 else [3, 4])
        return rng.sample(range(4), count * (len(self.path) < self.depth))

    def step(self, action):
        self.path += (action,)
        return random.Random(f"pay {self.path}").uniform(-1, 1), len(self.path) == self.depth


class HashedGame(Hashed):
    def player(self):
        return sum(self.path) % 2


def generator_stuck_at(number):
    """The fused loop draws in another order. With one number for every draw, that cannot show."""

    class Stuck(random.Random):
        def random(self):
            return number

        def choice(self, tied):
            return tied[0]

        def shuffle(self, actions):
            left = actions[:]
            actions[:] = [left.pop(int(number * len(left))) for _ in actions]

    return Stuck


@pytest.mark.parametrize("number", [0.0, 0.7])
@pytest.mark.parametrize(
    ("env", "settings"),
    [
        (Hashed(1, 9), {}),
        (Hashed(1, 9), {"backup": "best", "final_choice": "line", "discount": 1}),
        (Hashed(1, 6), {"solver": True, "expand_probability": 1}),
        (Hashed(1, 99), {"rollout_steps": 0, "max_depth": 4}),
        (HashedGame(2, 9), {"exploration_scale": "std", "exploration": 2, "rollout_steps": 3}),
        (HashedGame(2, 6), {"solver": True, "expand_probability": 0.8}),
    ],
)
def test_the_fused_loop_grows_the_tree_that_single_tasks_do(env, settings, number):
    config, stuck = (
        SearchConfig(simulations=400, parallelism=1, **settings),
        generator_stuck_at(number),
    )
    with (
        patch("wuuct.planning.call.Random", stuck),
        patch("wuuct.tasks.problem.Random", stuck),
        patch.object(Fused, "jobs", autospec=True, side_effect=Fused.jobs) as fused_jobs,
    ):
        general = search(env, config.replace(reproducible=True))
        assert not fused_jobs.called
        fused = search(env, config)
        assert fused_jobs.called
    assert statistics(fused) == statistics(general)


def with_and_without_direct_steps(env, config):
    """A problem that is not direct takes every step through `Problem.play`."""
    begin = Problem.begin

    def begin_indirectly(problem, *arguments):
        begin(problem, *arguments)
        problem.is_direct = False

    direct = search(env, config)
    with patch.object(Problem, "begin", begin_indirectly):
        return direct, search(env, config)


@pytest.mark.parametrize("env", [Layers(depth=8), TicTacToe(), Hashed(1, 30)], ids=type)
@pytest.mark.parametrize("settings", [{}, {"learn_rollouts": True, "rollout_steps": 4}], ids=str)
def test_the_loop_of_random_rollouts_plays_as_the_general_one(env, settings):
    config = SearchConfig(simulations=300, reproducible=True, **settings)
    with patch.object(simulator, "random_walk", wraps=simulator.random_walk) as fast_path:
        fast, general = with_and_without_direct_steps(env, config)
    assert 0 < fast_path.call_count <= 300
    assert statistics(fast) == statistics(general)
    assert fast.stats.env_steps == general.stats.env_steps


@pytest.mark.parametrize("env", [Tour(), Shop(), Knapsack()], ids=type)
def test_local_searchs_own_steps_play_as_the_problems(env):
    config = SearchConfig.preset("auto", env_steps=5000, seed=0)
    with patch.object(annealing, "follow", wraps=annealing.follow) as rollouts:
        fast, general = with_and_without_direct_steps(env, config)
    assert rollouts.called
    assert statistics(fast) == statistics(general)


def paying_each(game):
    class Tuples(type(game)):
        def step(self, action):
            mover = self.player()
            reward, over = super().step(action)
            return (-reward, reward) if mover else (reward, -reward), over

    twin = object.__new__(Tuples)
    vars(twin).update(vars(game))
    return twin


@pytest.mark.parametrize("game", [TicTacToe(), Nim(15), HashedGame(2, 7)], ids=type)
@pytest.mark.parametrize(
    "settings",
    [{}, {"solver": True, "transpositions": True}, {"learn_rollouts": True}, {"selection": "puct"}],
    ids=str,
)
def test_one_number_backs_up_as_a_return_for_each_player_does(game, settings):
    config = SearchConfig(simulations=400, reproducible=True, **settings)
    number, each = search(game, config), search(paying_each(game), config)
    assert (tree_of(number.tree).players, tree_of(each.tree).players) == (0, 2)
    assert [(n.action, n.visits, n.value, n.values) for n in number.tree.walk()] == [
        (n.action, n.visits, n.value, n.values) for n in each.tree.walk()
    ]


def test_a_subtrees_task_leaves_the_statistics_that_searching_its_leaf_gives():
    """With one action at the root, fan-out's task and single ones try the same leaves."""

    class OneWayIn(Hashed):
        def legal_actions(self):
            return (
                [0]
                if not self.path
                else [0, 1, 2]
                if len(self.path) == 1
                else [0] * (len(self.path) < 5)
            )

    config = SearchConfig(reproducible=True, parallelism=1, expand_probability=1)
    single, _, _, _ = statistics(search(OneWayIn(1, 5), config.replace(simulations=4)))
    with patch("wuuct.engine.mcts.subtrees.FanOut.size_and_number", return_value=(3, 1)):
        grown, _, _, _ = statistics(
            search(OneWayIn(1, 5), config.replace(simulations=3, fan_out=3))
        )
    leaves = [(0, action) for action in range(3)]
    assert [grown[leaf] for leaf in leaves] == [single[leaf] for leaf in leaves]
    assert grown[0,][1] == pytest.approx(
        Hashed(1, 5).step(0)[0] + 0.99 * sum(single[leaf][1] for leaf in leaves) / 3
    )


def test_the_quick_key_of_built_in_data_tells_apart_what_the_digest_does():
    quick, digests, rng = [], [], random.Random(0)
    for _ in range(300):
        env = Knapsack(0, items=5)
        for _ in range(rng.randrange(4)):
            env.step(rng.choice(env.legal_actions()))
        quick.append(identify(env, Comparison(is_data=True)))
        digests.append(identify(env, Comparison()))
    assert (
        5 < len(set(quick)) == len(set(digests)) == len({*zip(quick, digests, strict=True)}) < 300
    )
