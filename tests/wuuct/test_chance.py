import random

import pytest

import wuuct
from tests.toys import Drift, Gamble
from wuuct import Planner, SearchConfig
from wuuct.tree.selection import needs_draw, next_outcome
from wuuct.tree.store import ROOT, Tree


@pytest.mark.parametrize(("workers", "expansion_workers"), [(0, 0), (2, 0), (1, 1)])
def test_one_sampled_successor_is_not_the_truth(workers, expansion_workers):
    config = SearchConfig(simulations=3000, discount=1, exploration=5, reproducible=True)
    result = wuuct.search(Gamble(), config, workers=workers, expansion_workers=expansion_workers)
    assert result.action == "A"
    assert result.actions["A"].value == 0.5
    assert result.actions["B"].value == pytest.approx(0.1, abs=0.04)
    assert not any(node.pending for node in result.tree.walk())
    (gamble,) = [child for child in result.tree.children if child.action == "B"]
    assert sorted(outcome.value for outcome in gamble.children) == [0, 1]


async def test_the_planner_cannot_foresee_the_live_coin():
    class Coin(Gamble):
        def legal_actions(self):
            return ["heads", "tails"] if self.place == "start" else []

        def step(self, action):
            self.place = "end"
            return float(action == self.rng.choice(["heads", "tails"])), True

    env, right = Coin(), 0
    async with Planner(env, workers=0) as planner:
        for seed in range(300):
            env.reset(seed)
            right += env.step((await planner.search(env, simulations=8, seed=seed)).action)[0]
    assert 120 < right < 180


def test_a_noisy_reward_is_averaged_within_one_outcome():
    class Noisy(Gamble):
        def step(self, action):
            self.place = "end"
            return self.rng.gauss(1 if action == "A" else 0, 1), True

    result = wuuct.search(Noisy(), SearchConfig(simulations=2000, seed=0), workers=0)
    assert result.actions["A"].value == pytest.approx(1, abs=0.15)
    assert [len(child.children) for child in result.tree.children] == [1, 1]


def test_many_outcomes_widen_slowly_and_the_tree_grows_deep():
    config = SearchConfig(simulations=1000, parallelism=16, seed=0)
    result = wuuct.search(Drift(), config, workers=0)
    assert result.action == 1
    for action in result.tree.children:
        assert action.visits**0.5 <= len(action.children) <= 2 * action.visits**0.5 + 1
    assert any(outcome.children for outcome in result.tree.children[0].children)


def test_unobserved_counts_take_part_in_widening_and_in_the_choice_of_outcome():
    tree, config = Tree(stochastic=True, max_snapshot_bytes=1), SearchConfig(widening=1)
    tree.describe(ROOT, ("a",), 0, None)
    chance = tree.reserve(ROOT)
    for key in "xy":
        outcome = tree.outcome(chance, key, ended=False)
        tree.describe(outcome, ("a",), 0, key)
        tree.count_draw(chance, outcome, 0.0)
    tree.visits[chance] = 3
    assert not needs_draw(tree, chance, config)  # Two outcomes are enough for sqrt(3 + 1).
    tree.pending[chance] = 1
    assert needs_draw(tree, chance, config)
    tree.drawing[chance] = 1
    assert not needs_draw(tree, chance, config)
    tree.pending[tree.children[chance][0]] = 1
    assert next_outcome(tree, chance) == tree.children[chance][1]


def test_outcomes_without_snapshots_are_replayed_exactly():
    config = SearchConfig(simulations=200, seed=0)
    free = wuuct.search(Drift(), config, workers=0)
    tight = wuuct.search(Drift(), config.replace(max_snapshot_bytes=10_000), workers=0)
    assert tight.stats.env_steps > free.stats.env_steps
    assert tight.tree.to_rows() == free.tree.to_rows()


@pytest.mark.parametrize(("place", "value"), [("lucky", 1), ("unlucky", 0)])
async def test_resume_follows_the_outcome_that_happened(place, value):
    env = Gamble()
    async with Planner(env, SearchConfig(exploration=5, seed=0), workers=0) as planner:
        first = await planner.search(env, simulations=500)
        env.place, env.rng = place, random.Random(99)
        second = await planner.search(env, simulations=1, resume=first)
    assert second.tree.visits > 2
    assert second.value == value


def test_the_best_return_is_refused_where_luck_decides():
    with pytest.raises(wuuct.ConfigError, match="backup='mean'"):
        Planner(Gamble(), SearchConfig(backup="best"))


@pytest.mark.parametrize("discount", [0.5, 1])
def test_holds_that_chance_cuts_short_are_outcomes_of_their_own(discount):
    class Road(wuuct.Environment):
        """The shop is 1 or 3 steps away, and pays 1 a step until the fifth. The key has no time."""

        stochastic = True

        def reset(self, seed=None):
            self.left, self.time, self.rng = None, 0, random.Random(seed)

        def key(self):
            return self.left

        def legal_actions(self):
            return [] if self.time == 5 else ["sell" if self.left == 0 else "go"]

        def step(self, action):
            self.time += 1
            self.left = self.rng.choice([0, 2]) if self.left is None else max(0, self.left - 1)
            return float(action == "sell"), self.time == 5

    exact = sum(discount**step * (0.5 if step < 3 else 1) for step in range(1, 5))
    config = wuuct.SearchConfig(discount=discount, action_repeat=3, simulations=2000)
    (env := Road()).reset(0)
    for seed in range(4):
        value = wuuct.search(env, config, workers=0, seed=seed, check=False).value
        assert value == pytest.approx(exact, rel=0.1)
