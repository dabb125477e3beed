"""`result.line`: it replays to its score, and play never does worse than one that it has had."""

import asyncio
import copy
import json
import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wuuct
from tests.problems import Shop, Tour
from tests.small_games import Plain, search
from tests.toys import Chain, Gamble, TicTacToe
from wuuct import Planner, SearchConfig

AUTO = SearchConfig.preset("auto")
CONFIGS = [
    AUTO,
    AUTO.replace(parallelism=8),
    AUTO.replace(parallelism=4, algorithm="tree"),
    AUTO.replace(max_depth=3),
    AUTO.replace(action_repeat=2),
    AUTO.replace(discount=0.8),
    SearchConfig(),
    SearchConfig(action_repeat=3, life_penalty=5, rollout_steps=2),
    SearchConfig(fan_out=3, solver=True),
    SearchConfig(selection="frontier", action_repeat=2),
    SearchConfig(algorithm="leaf", parallelism=3),
    SearchConfig(algorithm="root", parallelism=3),
]


@cache
def edge(*origin):
    rng = random.Random(hash(origin))
    reward = rng.choice((-2, -0.7, 0, 0, 0.3, 1))
    return rng.randrange(8), reward, rng.random() < 0.1, rng.random() < 0.08


class Graph(wuuct.Environment):
    """A random graph with cycles, ends and dead ends, whose rewards may depend on the time."""

    def __init__(self, seed, limit, timed):
        self.seed, self.limit, self.timed = seed, limit, timed
        self.reset()

    def reset(self, seed=None):
        self.place = self.time = 0
        self.lives, self.over = 50, False

    def lives_left(self):
        return self.lives

    def legal_actions(self):
        return [] if self.over or self.place == 7 else range(2 + self.place % 2)

    def step(self, action):
        assert action in self.legal_actions()
        self.place, reward, hurts, ends = edge(self.seed, self.place, action)
        self.time, self.lives = self.time + 1, self.lives - hurts
        self.over = self.time == self.limit or ends
        return reward * (1 + self.timed * (self.time % 3)), self.over

    def optimum(self):
        best, layer = -float("inf"), {self.place: (0.0, self)}
        while layer:
            layer, last = {}, layer
            for gain, state in last.values():
                for action in state.legal_actions():
                    after = copy.copy(state)
                    total = gain + after.step(action)[0]
                    if not after.legal_actions():
                        best = max(best, total)
                    elif total > layer.get(after.place, (-float("inf"),))[0]:
                        layer[after.place] = total, after
        return best


class KeyedByPlace(Graph):
    def key(self):
        return self.place


def graphs(limits):
    kinds = st.sampled_from([Graph, KeyedByPlace])
    return kinds.flatmap(lambda kind: st.builds(kind, st.integers(0, 999), limits, st.booleans()))


def replayed(env, line):
    """The score, and whether the episode is then over."""
    env, score = copy.deepcopy(env), 0.0
    for action in line:
        score += env.step(action)[0]
    return score, not env.legal_actions()


async def decisions(env, config, simulations):
    """For each search: the score before it, its result, and what its line really gives."""
    seen, score, result = [], 0.0, None
    async with Planner(env, config, workers=0, check=False) as planner:
        while env.legal_actions() and len(seen) < 12:
            result = await planner.search(env, simulations=simulations, resume=result, seed=0)
            seen.append((score, result, *replayed(env, result.line)))
            for action in result.line[: result.repeat]:
                score += env.step(action)[0]
    return seen, score


@pytest.mark.parametrize("config", CONFIGS, ids=range(len(CONFIGS)))
@settings(max_examples=15)
@given(graphs(st.sampled_from([4, 9, 10**9])), st.sampled_from([1, 5, 25]))
def test_a_line_replays_to_its_score(config, env, simulations):
    for _, result, score, _ in asyncio.run(decisions(env, config, simulations))[0]:
        assert result.line[0] == result.action
        assert result.line_score == score


@pytest.mark.parametrize("config", CONFIGS[:5], ids=range(5))
@settings(max_examples=40)
@given(graphs(st.integers(2, 12)), st.sampled_from([1, 5, 25]))
def test_an_episode_scores_no_less_than_a_whole_line_of_an_earlier_move(config, env, simulations):
    seen, final = asyncio.run(decisions(env, config, simulations))
    assert all(final >= before + score - 1e-9 for before, _, score, whole in seen if whole)


@given(graphs(st.integers(2, 12)), st.sampled_from([1, 8]))
def test_a_search_that_stops_early_has_the_optimum(env, parallelism):
    config = AUTO.replace(parallelism=parallelism, simulations=5000, seed=0)
    result = wuuct.search(env, config, workers=0, check=False)
    assert result.simulations < 5000
    assert result.line_score == pytest.approx(env.optimum())


@pytest.mark.parametrize("config", [AUTO, SearchConfig()], ids=["auto", "plain"])
def test_the_line_is_the_best_that_was_played_with_that_start(config):
    played = []

    class Watched(Shop):
        def reset(self, seed=None):
            super().reset()
            self.first = None

        def step(self, job):
            self.first = job if self.first is None else self.first
            reward, over = super().step(job)
            if over:
                played.append((self.first, reward))
            return reward, over

    result = wuuct.search(Watched(), config, workers=0, check=False, seed=0)
    rivals = [score for first, score in played if config.auto or first == result.action]
    assert (len(result.line), result.line_score) == (48, max(rivals))


async def test_a_line_outlives_searches_that_have_no_time():
    env = Tour()
    async with Planner(env, workers=1) as planner:
        first = result = await planner.search(env, simulations=300)
        score = 0.0
        while env.legal_actions():
            score += env.step(result.action)[0]
            if env.legal_actions():
                budget = {"seconds": 1e-9} if len(env.left) % 4 else {"simulations": 1}
                result = await planner.search(env, resume=result, **budget)
    assert score >= first.line_score - 1e-9


def test_with_chance_or_an_opponent_the_line_is_the_most_visited_path():
    gamble = wuuct.search(Gamble(), workers=0, seed=0)
    assert (gamble.line, gamble.line_score) == (("A",), None)
    game = wuuct.search(TicTacToe(), SearchConfig(simulations=500, seed=0), workers=0)
    node = game.tree
    for action in game.line:
        most = max(child.visits for child in node.children)
        (node,) = [child for child in node.children if child.action == action]
        assert node.visits == most
    assert (node.children, game.line_score) == ((), None)
    winning = wuuct.search(TicTacToe("XX.OO.X.."), workers=0, seed=0)
    assert (winning.line, winning.line_score) == ((5,), 1)


def test_a_held_action_stands_once_for_each_step():
    result = wuuct.search(Chain([1, 2, 3]), SearchConfig(action_repeat=2), workers=0)
    assert (result.line, result.line_score) == (("go",) * 3, 6)


@pytest.mark.parametrize("config", [AUTO, SearchConfig()])
async def test_a_lines_score_is_that_of_play_to_the_last_digit(config):
    env = Chain([0.1] * 10)
    async with Planner(env, config, workers=0) as planner:
        moves = [move async for move in planner.play(env)]
    assert moves[0].result.line_score == moves[-1].score == 0.9999999999999999


def test_solve_prints_a_plan_that_plays_as_it_says(cli):
    id = f"{wuuct.__path__[0]}/../tests/problems.py:Tour"
    arguments = "solve", id, "-o", "towns=7", "--workers", 0
    plan = json.loads(cli(*arguments, "--json").stdout)
    env = Tour(towns=7)
    assert replayed(env, plan["line"]) == (plan["score"], plan["done"])
    assert plan["score"] == pytest.approx(env.best())
    assert plan["settings"]["selection"] == "portfolio"
    summary, line, _ = cli(*arguments).stdout.splitlines()
    assert f"score {plan['score']:.8g} in 6 moves" in summary
    assert sorted(line.split(", ")) == list("123456")


def test_solve_says_when_its_plan_is_only_an_estimate(cli):
    done = cli("solve", "FrozenLake-v1", "--simulations", 50, "--workers", 0)
    assert (done.returncode, "an estimate" in done.stdout) == (0, True)


async def test_play_takes_no_action_that_min_prior_rules_out():
    class Careful(wuuct.Policy):
        def prior(self, env, actions):
            return {"safe": 0.8, "risky": 0.2}

    def rule(day, action):
        return day + 1, 1 + (action == "risky")

    env = Plain(0, lambda day: ["safe", "risky"] * (day < 5), rule)
    async with wuuct.Planner(
        env, AUTO.replace(min_prior=0.5), policy=Careful(), workers=0
    ) as planner:
        assert [move.action async for move in planner.play(env, seed=0)] == ["safe"] * 5


@pytest.mark.parametrize("seed", range(3))
def test_a_poor_walk_to_the_end_does_not_overrule_a_policys_value(seed):
    def actions(state):
        return ["quit", "start"] if state[0] < 0 else list(range(5)) * (state[0] < 60)

    def rule(state, action):
        typed, wrong = state
        wrong += typed >= 0 and action != typed % 5
        went_on = (typed + 1, wrong), (100 - 5 * wrong) * (typed == 59)
        return ((60, 0), 1) if action == "quit" else went_on

    class Exact(wuuct.Policy):
        def value(self, env):
            return 100 - 5 * env.state[1]

    env = Plain((-1, 0), actions, rule)
    assert search(env, AUTO.replace(rollout_steps=0), policy=Exact(), seed=seed).action == "start"
