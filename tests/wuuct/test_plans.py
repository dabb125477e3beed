"""The choice of a plan: no setting is dropped in silence, and no search changes the next."""

import gc
import logging
import random
import types

import numpy as np
import pytest

import wuuct
from tests.games import ConnectFour, Pig
from tests.problems import Knapsack, Tour
from tests.small_games import AUTO, Awaiting, Plain, Sums, coins, for_days, search, with_turns
from tests.toys import Layers
from wuuct import Planner, SearchConfig
from wuuct.engine.budget import Budget
from wuuct.engine.strategy import Strategy
from wuuct.tree.view import tree_of


def deck():
    """A card that was played is gone, so a held one would be played twice."""

    def actions(cards):
        return wuuct.Sampled(lambda rng: rng.choice(cards)) if cards else []

    def rule(cards, card):
        place = cards.index(card)
        return cards[:place] + cards[place + 1 :], card * len(cards)

    return Plain(tuple(range(6)), actions, rule)


def begun(id):
    def make():
        (env := wuuct.make(id)).reset(0)
        return env

    return make


@pytest.mark.parametrize(
    ("make", "config", "name", "used"),
    [
        (Layers, SearchConfig(selection="portfolio", max_width=1), "max_width", None),
        (Layers, SearchConfig(selection="frontier", exploration=3), "exploration", 0.7),
        (Layers, SearchConfig(novelty=2), "novelty", 0.5),
        (Layers, SearchConfig(min_prior=0.2), "min_prior", 0),
        (Layers, SearchConfig(algorithm="uct", parallelism=4), "parallelism", None),
        (Layers, SearchConfig(max_return=1), "max_return", None),
        (Layers, SearchConfig(widening=1), "widening", 2),
        (Layers, SearchConfig(life_penalty=1), "life_penalty", None),
        (Pig, SearchConfig(tactics=True), "tactics", False),
        (deck, AUTO(action_repeat=2), "action_repeat", 1),
        (deck, SearchConfig(expand_probability=0.9), "expand_probability", 0.5),
        (Tour, SearchConfig(selection="frontier", novelty=2), "novelty", 0.5),
        (begun("CartPole-v1"), SearchConfig(life_penalty=1), "life_penalty", None),
        (begun("openspiel/nim"), SearchConfig(transpositions=True), "transpositions", False),
    ],
)
async def test_a_setting_that_does_not_apply_gets_one_warning(make, config, name, used, caplog):
    env = make()
    with caplog.at_level(logging.WARNING, "wuuct"):
        async with Planner(env, config, workers=0) as planner:
            results = [await planner.search(env, simulations=30, seed=seed) for seed in range(3)]
    assert [getattr(result.config, name) for result in results] == [used] * 3
    assert sum(name in record.message for record in caplog.records) == 1


def test_a_prior_that_sampled_actions_cannot_use_is_warned_of(caplog):
    class Leaning(wuuct.Policy):
        def prior(self, env, actions):
            return [1] * len(actions)

    search(deck(), policy=Leaning())
    assert "write rollout_action" in caplog.text


@pytest.mark.parametrize("make", [Layers, Pig, ConnectFour, deck, lambda: coins(Awaiting, 3)])
def test_the_settings_in_a_result_are_taken_again_without_a_warning(make, caplog):
    used = search(make(), simulations=50).config
    with caplog.at_level(logging.WARNING, "wuuct"):
        assert search(make(), used).config == used
    assert not [record for record in caplog.records if "not used" in record.message]


@pytest.mark.parametrize(("config", "warnings"), [(None, 0), (SearchConfig(selection="puct"), 1)])
def test_a_recommended_value_that_does_not_apply_warns_only_if_given(config, warnings, caplog):
    assert search(deck(), config, policy=Sums()).config.selection == "ucb"
    assert sum("selection" in record.message for record in caplog.records) == warnings


@pytest.mark.parametrize("kind", [Plain, Awaiting])
def test_widening_is_used_where_only_later_actions_are_sampled(kind, caplog):
    def actions(made):
        return [0, 1] if not made else wuuct.Sampled(random.Random.random) if made < 3 else []

    env = kind(0, actions, lambda made, action: (made + 1, action))
    assert search(env, SearchConfig(widening=0.5)).config.widening == 0.5
    assert not [record for record in caplog.records if "not used" in record.message]


class Prizes(wuuct.Environment):
    """Player 0 wins in the end: 1 at the first move, and `late` at any other."""

    def __init__(self, late):
        self.late = late
        self.reset()

    def reset(self, seed=None):
        self.made, self.over = 0, False

    def legal_actions(self):
        return [] if self.over else ["stop", "go"]

    def player(self):
        return self.made % 2

    def step(self, action):
        self.made += 1
        self.over = action == "stop" or self.made == 11
        prize = 1 if self.made == 1 else self.late
        return self.over * (prize if self.made % 2 else -prize), self.over


def test_a_guessed_max_return_is_checked_again_where_the_config_is_reused():
    used = search(Prizes(1), simulations=500).config
    assert used.max_return == 1
    assert [search(Prizes(5), used, seed=seed).value for seed in range(6)] == [5] * 6


class Offer(wuuct.Environment):
    """The last seat takes 3 and leaves 10, or 1 and leaves 0. Between two, that is zero-sum."""

    def __init__(self, players):
        self.players = players
        self.reset()

    def reset(self, seed=None):
        self.turn, self.offers = self.players - 1, [3, 1]

    def legal_actions(self):
        return self.offers

    def player(self):
        return self.turn

    def step(self, take):
        mover, self.turn, self.offers = self.turn, 0, [10 * (take == 3)] if self.turn else []
        each = tuple(take * (seat == mover) for seat in range(self.players))
        return take if self.players == 2 else each, not self.offers


@pytest.mark.parametrize("config", [AUTO(reproducible=True), SearchConfig(reproducible=True)])
async def test_a_search_does_not_depend_on_the_games_before_it(config):
    async with Planner(Offer(3), config, workers=0) as planner:
        for players in (3, 3, 2, 4, 2, 3):
            result = await planner.search(Offer(players), seed=0)
            async with Planner(Offer(players), config, workers=0) as fresh:
                alone = await fresh.search(Offer(players), seed=0)
            assert result.action == (1 if players == 2 else 3)
            assert (result.tree.to_json(), result.config) == (alone.tree.to_json(), alone.config)


@pytest.mark.parametrize("players", [1, 2])
def test_automatic_settings_save_a_large_state_about_as_often_as_plain_ones(players):
    class Field(with_turns(Plain, players)):
        saves = 0

        def snapshot(self):
            Field.saves += 1
            return self.state, np.zeros(2**21, "u1")

        def restore(self, snapshot):
            self.state = snapshot[0]

    def rule(moves, action):
        return (*moves, action), float(action == len(moves) % 2)

    counts = []
    for config in (SearchConfig(reproducible=True, parallelism=1), None):
        Field.saves = 0
        env = Field((), lambda m: [0, 1] if len(m) < 50 else [], rule, lambda m: len(m) % players)
        search(env, config, simulations=64)
        counts.append(Field.saves)
    assert counts[1] <= 3 * counts[0]


@pytest.mark.parametrize(
    ("make", "config"),
    [
        (Tour, None),
        (Knapsack, None),
        (ConnectFour, None),
        (Pig, None),
        (Layers, SearchConfig(selection="frontier")),
        (Tour, SearchConfig(learn_rollouts=True, transpositions=True)),
        (lambda: coins(Awaiting, 3), None),
        (deck, None),
        (lambda: Awaiting((0,), for_days(3, wuuct.Sampled(draw)), count), None),
    ],
)
def test_what_a_search_leaves_for_the_next_is_plain_data(make, config):
    tree = tree_of(search(make(), config, simulations=100).tree)
    running = (
        *(types.FunctionType, types.MethodType, types.GeneratorType, types.CoroutineType),
        *(random.Random, wuuct.Environment, Strategy, Budget),
    )
    # The origin only says which live environment may resume the search.
    seen, todo = {id(tree), id(tree.origin)}, [tree]
    for part in todo:
        assert not isinstance(part, running)
        inside = [each for each in gc.get_referents(part) if not isinstance(each, type)]
        todo += [each for each in inside if id(each) not in seen]
        seen.update(map(id, inside))
    assert id(tree.memory) in seen


def draw(rng):
    return rng.random()


def count(state, action):
    return (state[0] + 1,), action
