from functools import cache
from random import Random

import pytest

import wuuct
from tests.toys import TicTacToe
from wuuct import Planner, Policy, SearchConfig

CONFIG = SearchConfig(simulations=2000, discount=1, seed=0)


@cache
def move_values(board):
    """Minimax, for the player to move."""
    values = {}
    for action in TicTacToe(board).legal_actions():
        after = TicTacToe(board)
        reward, done = after.step(action)
        values[action] = reward if done else -max(move_values(after.board).values())
    return values


@pytest.mark.parametrize(("board", "block"), [("XX..O....", 2), ("X..OO...X", 5)])
def test_either_side_blocks_a_threat(board, block):
    assert wuuct.search(TicTacToe(board), CONFIG, workers=0).action == block


@pytest.mark.parametrize("board", ["XX.OO....", "XX.OO...X"])
def test_values_are_the_movers(board):
    result = wuuct.search(TicTacToe(board), CONFIG, simulations=200, workers=0)
    assert result.value == result.actions[result.action].value == 1


async def test_it_never_loses_to_a_perfect_player():
    env = TicTacToe()
    async with Planner(env, CONFIG.replace(reproducible=True), workers=2) as planner:
        for game in range(8):
            env.reset()
            rng, result, resumed = Random(game), None, False
            while env.legal_actions():
                values = move_values(env.board)
                if env.player() == game % 2:
                    result = await planner.search(env, resume=result, seed=game)
                    resumed = resumed or result.tree.visits > result.simulations
                    action = result.action
                else:
                    action = rng.choice([a for a in values if values[a] == max(values.values())])
                assert values[action] == 0
                env.step(action)
            assert resumed


class Turns(wuuct.Environment):
    """A game given as {place: (player, {action: (reward, next place)})}."""

    def __init__(self, table):
        self.table, self.place = table, "start"

    def reset(self, seed=None):
        self.place = "start"

    def player(self):
        return self.table[self.place][0]

    def legal_actions(self):
        return list(self.table[self.place][1]) if self.place else []

    def step(self, action):
        reward, self.place = self.table[self.place][1][action]
        return reward, self.place is None


@pytest.mark.parametrize("first", [0, 1])
async def test_a_side_may_move_twice_in_a_row(first):
    last = {"big": (3, None), "small": (1, None)}
    env = Turns(
        {
            "start": (first, {"keep the turn": (0, "mine"), "pass": (2, "theirs")}),
            "mine": (first, last),
            "theirs": (1 - first, last),
        }
    )
    async with Planner(env, CONFIG, workers=0) as planner:
        moves = [move async for move in planner.play(env)]
    assert [move.action for move in moves] == ["keep the turn", "big"]
    assert moves[0].result.value == pytest.approx(3, abs=0.1)
    assert moves[-1].score == (-3 if first else 3)


def test_a_policys_value_is_for_the_player_to_move():
    class Optimist(Policy):
        def value(self, env):
            return 0.25

    config = CONFIG.replace(simulations=1, rollout_steps=0)
    assert wuuct.search(TicTacToe(), config, policy=Optimist(), workers=0).value == -0.25


def test_the_best_return_is_refused_against_an_opponent():
    with pytest.raises(wuuct.ConfigError, match="backup='mean'"):
        wuuct.search(TicTacToe(), CONFIG.replace(backup="best"), workers=0)
