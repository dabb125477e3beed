"""Games in which each player has a reward."""

import asyncio
import json
import pickle
import random

import pytest

import wuuct
from tests.small_games import Plain
from wuuct import Planner, SearchConfig


class Table(wuuct.Environment):
    """A random game tree. With `together`, all get the same reward."""

    def __init__(self, game=0, players=3, depth=4, together=False):
        self.game, self.players, self.depth, self.together = game, players, depth, together
        self.reset()

    def reset(self, seed=None):
        self.path = ()

    def legal_actions(self):
        return [0, 1, 2] if len(self.path) < self.depth else []

    def player(self):
        return (self.game + len(self.path)) % self.players

    def step(self, action):
        self.path += (action,)
        rng = random.Random(f"{self.game} {self.path}")
        rewards = [rng.random() for _ in range(self.players)]
        return tuple(
            rewards[:1] * self.players if self.together else rewards
        ), not self.legal_actions()

    def render_text(self):
        return f"path {self.path}"


def exhaustive(env):
    """Each action's return for each player, where all maximise their own."""
    path, returns = env.path, {}
    for action in env.legal_actions():
        rewards, done = Table.step(env, action)
        mover = env.player()
        rest = [0] * env.players if done else max(exhaustive(env).values(), key=lambda r: r[mover])
        returns[action], env.path = (
            [r + later for r, later in zip(rewards, rest, strict=True)],
            path,
        )
    return returns


class AsyncTable(Table, wuuct.AsyncEnvironment):
    async def step(self, action):
        await asyncio.sleep(0)
        return super().step(action)


@pytest.mark.parametrize(("kind", "workers"), [(Table, 0), (Table, 2), (AsyncTable, 0)])
async def test_root_values_match_exhaustive_search(kind, workers):
    games = [kind(n) for n in range(3)] + [kind(0, 4), kind(1, 2), kind(0, 3, together=True)]
    async with Planner(games[0], workers=workers) as planner:
        for env in games:
            result, exact, mover = (
                await planner.search(env, simulations=3000),
                exhaustive(env),
                env.player(),
            )
            assert result.action == max(exact, key=lambda action: exact[action][mover])
            assert result.value == result.values[mover]
            for action, stats in result.actions.items():
                assert stats.values == pytest.approx(exact[action])
            assert not any(node.pending for node in result.tree.walk())


async def test_play_keeps_the_subtree_and_every_score():
    env = Table(depth=6)
    async with Planner(env, SearchConfig(simulations=60), workers=0) as planner:
        moves = [move async for move in planner.play(env)]
    assert all(move.result.tree.visits > 60 for move in moves[1:])
    env.reset()
    rewards = [env.step(move.action)[0] for move in moves]
    assert moves[-1].scores == pytest.approx([sum(each) for each in zip(*rewards, strict=True)])
    assert [move.reward for move in moves] == [each[n % 3] for n, each in enumerate(rewards)]
    tree = pickle.loads(pickle.dumps(moves[0].result)).tree
    assert {len(row["values"]) for row in json.loads(tree.to_json())["nodes"]} == {3}
    assert f"{tree.values[2]:.4g})" in str(tree)


class Lottery(wuuct.Environment):
    """The third player takes 0.4 for sure, or plays for 1 at the first's expense."""

    stochastic = True

    def __init__(self, odds):
        self.odds, self.turn, self.rng = odds, 0, random.Random(0)

    def reset(self, seed=None):
        self.turn = 0

    def legal_actions(self):
        return [["pass"], ["pass"], ["sure", "play"], []][self.turn]

    def player(self):
        return self.turn % 3

    def step(self, action):
        self.turn += 1
        if action == "pass":
            return 0, False
        won = float(self.rng.random() < self.odds)
        return (0, 0, 0.4) if action == "sure" else (-won, 0, won), True


@pytest.mark.parametrize(("odds", "values"), [(0.1, (0, 0, 0.4)), (0.8, (-0.8, 0, 0.8))])
def test_chance_and_rewards_that_come_only_at_the_end(odds, values):
    result = wuuct.search(Lottery(odds), simulations=2000, workers=0, seed=0)
    assert result.values == pytest.approx(values, abs=0.07)


def test_a_policy_gives_a_value_for_each():
    class Guess(wuuct.Policy):
        values = (0, 0, 100)

        def value(self, env):
            return self.values

    config = SearchConfig(simulations=1, rollout_steps=0, discount=1)
    assert 100 < wuuct.search(Table(), config, policy=Guess(), workers=0).values[2] < 101
    (policy := Guess()).values = 100
    with pytest.raises(wuuct.PolicyError, match="a value for each"):
        wuuct.search(Table(), config, policy=policy, workers=0)


def test_reproducible_on_any_workers():
    config = SearchConfig(reproducible=True, simulations=100)
    assert (
        len({wuuct.search(Table(depth=8), config, workers=n).tree.to_json() for n in (0, 2)}) == 1
    )


class Shrinks(Table):
    def step(self, action):
        rewards, done = super().step(action)
        return rewards[:2] if done and action == 1 else rewards, done


class Stranger(Table):
    def player(self):
        return 3 if self.path[-1:] == (1,) else super().player()


class OneNumber(Table):
    def step(self, action):
        return super().step(action)[0][0], not self.legal_actions()


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (Shrinks, r"Shrinks.step\(\d\) gave \d rewards"),
        (Stranger, r"Stranger.player\(\) returned 3 after 1"),
        (OneNumber, r"OneNumber.*a reward for each player"),
    ],
)
def test_faults_name_the_environment_and_the_action(broken, words):
    with pytest.raises(wuuct.InvalidEnvironmentError, match=words):
        wuuct.search(broken(), workers=0)
    assert not wuuct.check_env(broken()).ok


@pytest.fixture
def table(monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    return f"{__name__}:Table"


def test_play_shows_every_score(cli, table, tmp_path):
    done = cli("play", table, "--json", "--simulations", 500, "--report", "a.html")
    assert json.loads(done.stdout)["scores"] == pytest.approx(max(exhaustive(Table()).values()))
    assert (tmp_path / "a.html").read_text().count('"scores"') > 4


def test_compare_rotates_the_seats(cli, table):
    flags = "--algorithm wu-uct --episodes 3 --simulations 500 --set solver=true --set discount=1"
    done = cli("compare", table, *flags.split(), "--workers", 0, "--json")
    assert json.loads(done.stdout)["scores"] == pytest.approx(max(exhaustive(Table()).values()))


def test_a_person_plays_a_seat_and_is_asked_again(cli, table):
    done = cli("play", table, "--human", 1, input="7\n\x1b[2J\n 2 \n")
    assert (done.returncode, done.stdout.count("is not one of the moves")) == (0, 2)
    assert "\x1b" not in done.stdout
    assert ", 2, " in [line for line in done.stdout.splitlines() if line.startswith("path")][-1]
    done = cli("play", table, "--human", 0, input="")
    assert (done.returncode, "input ended" in done.stderr) == (1, True)


async def test_scores_count_the_players_that_only_search_has_met():
    def rule(turn, action):
        return (2, (0.1, 0.1, 0.1)) if action == "split" else (turn + 1, turn + 1)

    class Coins(Plain):
        def player(self):
            return self.state

    env = Coins(0, lambda turn: ["take", "split"] * (turn < 2), rule)
    async with Planner(env, workers=0) as planner:
        assert [move.scores async for move in planner.play(env)] == [(1, 0, 0), (1, 2, 0)]
