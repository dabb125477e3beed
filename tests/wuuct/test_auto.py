"""`preset("auto")`: what it decides, and that it plans well on problems with known answers."""

import dataclasses
import logging
import random

import pytest

import wuuct
from tests.games import Chess, Nim
from tests.problems import Stock, Tour
from tests.small_games import AUTO, Plain, search
from tests.toys import Bandit, Chain, Gamble, Layers, TicTacToe, Walk
from tests.wuuct.test_portfolio import Room
from tests.wuuct.test_two_players import move_values
from wuuct import Planner, SearchConfig


class LateBill(wuuct.Environment):
    """Only the first move matters, and only the last one pays."""

    def __init__(self, length=225, bills=(900, 100, 900), stochastic=False):
        self.length, self.bills, self.stochastic = length, bills, stochastic
        self.reset()

    def reset(self, seed=None):
        self.moves, self.first = 0, None

    def legal_actions(self):
        return range(3 * (self.moves < self.length))

    def step(self, action):
        self.first = action if self.first is None else self.first
        self.moves += 1
        over = self.moves == self.length
        return -self.bills[self.first] * over, over


def test_auto_is_the_default_and_plain_settings_are_not_automatic():
    assert Bandit().recommended_config() == AUTO()
    assert SearchConfig().auto == ()
    assert search(Layers(), SearchConfig()).config == SearchConfig(seed=0)


def test_a_given_setting_is_no_longer_automatic():
    assert "discount" in AUTO().auto
    for config in (
        SearchConfig.preset("auto", discount=0.99),
        AUTO(discount=0.99),
        dataclasses.replace(AUTO(), discount=0.5),
    ):
        assert set(AUTO().auto) - set(config.auto) == {"discount"}
        assert search(Chain([0, 0, 1]), config).value == pytest.approx(config.discount**2)
    with pytest.raises(wuuct.ConfigError, match="each name in auto must be one of"):
        SearchConfig(auto=("seed",))


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        (Tour(), {"selection": "portfolio", "discount": 1, "backup": "best", "solver": True}),
        (Walk(), {"selection": "portfolio", "rollout_steps": 100}),
        (Stock(), {"selection": "ucb", "discount": 1, "backup": "mean", "solver": False}),
        (Nim(), {"selection": "ucb", "discount": 1, "solver": True, "max_return": 1}),
    ],
    ids=["finite", "endless", "chance", "two players"],
)
def test_the_result_says_what_was_chosen_and_that_can_be_pinned(env, expected):
    chosen = search(env).config
    assert {name: getattr(chosen, name) for name in expected} == expected
    assert chosen.auto == ()
    assert search(env, chosen).config == chosen


def test_a_setting_of_descent_keeps_its_meaning():
    result = search(Tour(), AUTO(max_depth=2, max_width=3))
    assert result.config.selection == "ucb"
    assert max(len(node.children) for node in result.tree.walk()) == 3
    assert len(result.line) == 19


@pytest.mark.parametrize("env", [Gamble(), TicTacToe()])
@pytest.mark.parametrize("change", [{"selection": "portfolio"}, {"final_choice": "line"}])
def test_counting_on_a_line_is_refused_where_others_have_a_say(env, change):
    with pytest.raises(wuuct.ConfigError, match="would count on"):
        search(env, AUTO(**change))


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_reward_far_beyond_100_steps_is_seen_undiscounted(stochastic):
    results = [search(LateBill(stochastic=stochastic), seed=seed) for seed in range(3)]
    assert {(result.action, result.value) for result in results} == {(1, -100)}


@pytest.mark.parametrize(
    "env", [Tour(1), Stock(1), TicTacToe()], ids=lambda env: type(env).__name__
)
async def test_reproducible_mode_gives_one_result_on_any_workers(env):
    config, seen = AUTO(reproducible=True, simulations=150), []
    pools = [{"workers": count, "expansion_workers": 1} for count in (1, 2)]
    for workers in ({"workers": 0}, {"workers": 2}, *pools):
        env.reset(0)
        async with Planner(env, config, **workers) as planner:
            results = [move.result async for move in planner.play(env, max_moves=3)]
        seen.append([(result.line, result.tree.to_rows()) for result in results])
        assert not any(node.pending for result in results for node in result.tree.walk())
    assert (seen[0], seen[2]) == (seen[1], seen[3])


@pytest.mark.parametrize("parallelism", [1, 16])
def test_two_players_values_match_minimax(parallelism):
    for seed in range(12):
        env, rng = TicTacToe(), random.Random(seed)
        for _ in range(3 + seed % 3):
            env.step(rng.choice(env.legal_actions()))
        values = move_values(env.board)
        result = search(env, AUTO(parallelism=parallelism), simulations=20_000)
        assert result.value == values[result.action] == max(values.values())
        assert result.simulations < 20_000


async def test_transpositions_solve_a_game_whose_tree_is_far_too_large():
    env = Nim(41)  # Some 10^10 games, but under 700 states.
    async with Planner(env, workers=0) as planner:
        moves = [move async for move in planner.play(env, simulations=20_000, seed=0)]
    assert (moves[0].action, moves[0].result.value, moves[-1].score) == (1, 1, 1)
    assert moves[0].result.simulations < 20_000


def test_a_prize_larger_than_those_first_seen_undoes_the_proofs():
    class Jackpot(wuuct.Environment):
        """Stopping wins 1. Three moves on win 3, and the opponent only ever watches."""

        def reset(self, seed=None):
            self.right, self.over = 0, False

        def player(self):
            return 0

        def legal_actions(self):
            return [] if self.over else ["on", "stop", "quit"]

        def step(self, action):
            self.right += action == "on"
            self.over = action != "on" or self.right == 3
            return {"on": 3 * self.over, "stop": 1, "quit": 0}[action], self.over

    env = Jackpot()
    env.reset()
    results = [search(env, seed=seed) for seed in range(10)]
    assert {(result.action, result.value) for result in results} == {("on", 3)}


@pytest.mark.parametrize(
    ("fen", "move"),
    [
        ("kbK5/pp6/1P6/8/8/8/8/R7 w - - 0 1", "a1a6"),
        ("r2qkb1r/pp2nppp/3p4/2pNN1B1/2BnP3/3P4/PPP2PPP/R2bK2R w KQkq - 1 1", "d5f6"),
    ],
)
def test_mate_in_two_is_found_with_no_config(fen, move):
    result = search(Chess(fen), env_steps=10_000)
    assert (result.action.uci(), result.value, len(result.line)) == (move, 1, 3)


@pytest.mark.parametrize(
    ("env", "config", "cause"),
    [
        (LateBill(length=50_000), AUTO(), "lies further on"),
        (LateBill(), SearchConfig(), "lies further on"),
        (Room(size=500, step_cost=1), SearchConfig(), "lies further on"),
        (Room(size=500, step_cost=1), AUTO(), "lies further on"),
        (Layers(scale=0, depth=100, width=20), AUTO(), "scored the same"),
        (LateBill(length=30, bills=(5, 5, 5), stochastic=True), AUTO(), "scored the same"),
    ],
)
async def test_a_search_that_saw_no_difference_says_so_once(env, config, cause, caplog):
    async with Planner(env, config, workers=0, check=False) as planner:
        for seed in range(2):
            await planner.search(env, simulations=24, seed=seed)
    (warning,) = [each for each in caplog.records if each.levelno == logging.WARNING]
    assert type(env).__name__ in warning.message
    assert cause in warning.message
    assert warning.guessed


@pytest.mark.parametrize("env", [Tour(), Stock(), TicTacToe(), Chain(), Bandit([1, 1]), Walk()])
def test_a_search_that_saw_a_difference_or_proved_there_is_none_says_nothing(env, caplog):
    search(env)
    assert caplog.records == []


@pytest.mark.parametrize("reuse_tree", [True, False])
async def test_an_outcome_that_is_settled_late_in_play_is_no_news(reuse_tree, caplog):
    class FirstMoveCounts(wuuct.Environment):
        def reset(self, seed=None):
            self.moves = 0

        def legal_actions(self):
            return [0, 1] if self.moves < 4 else []

        def step(self, action):
            self.moves += 1
            return action * (self.moves == 1), self.moves == 4

    (env := FirstMoveCounts()).reset()
    async with Planner(env, SearchConfig(reuse_tree=reuse_tree), workers=0) as planner:
        assert [move.score async for move in planner.play(env)] == [1] * 4
    assert caplog.records == []


def test_the_automatic_discount_does_not_make_a_gamble_of_a_distant_goal():
    def rule(day, action):
        return (40, random.random() < 0.85) if action == "gamble" else (day + 1, day == 39)

    env = Plain(0, lambda day: ["gamble"] * (not day) + ["walk"] * (day < 40), rule)
    env.stochastic = True
    assert search(env, simulations=1000).action == "walk"


def test_the_automatic_discount_does_not_give_up_a_larger_prize_that_walks_missed():
    def rule(day, action):
        return (40, 1.0) if action == "cash" else (day + 1, 1.1 * (day == 39))

    env = Plain(0, lambda day: ["cash", "walk"] * (day < 40), rule)
    result = search(env, AUTO(final_choice="value", max_depth=50), simulations=2000)
    assert result.action == "walk" and result.config.discount < 1


@pytest.mark.parametrize(("length", "best"), [(200, 0), (3000, None)])
def test_a_long_road_that_the_first_walks_miss_is_followed_or_warned_of(length, best, caplog):
    def rule(place, action):
        return (length, 1) if action else (place + 1, 10 * (place == length - 1))

    env = Plain(0, lambda place: list(range(1 if place else 60))[: 99 * (place < length)], rule)
    env.stochastic = True
    results = [search(env, simulations=100, seed=seed) for seed in range(4)]
    assert ("met no end" in caplog.text) == (best is None)
    assert best is None or [result.action for result in results] == [best] * 4
