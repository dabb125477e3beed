"""`result.top`, for every kind of search."""

import copy
import dataclasses
import itertools
import pickle

import pytest

import wuuct
from tests.problems import Knapsack, Stock, Tour
from tests.small_games import AUTO, Awaiting, Plain, search
from tests.toys import TicTacToe
from wuuct import ConfigError, SearchConfig


def played(env, actions):
    env = copy.deepcopy(env)
    return sum(env.step(action)[0] for action in actions), env.key()


@pytest.mark.parametrize("env", [Knapsack(1, items=12), Tour(1, towns=7)], ids=type)
@pytest.mark.parametrize("workers", [0, 2])
def test_a_search_that_has_seen_everything_gives_the_best_line_to_each_end(env, workers):
    best, todo = {}, [(0.0, env)]
    for gain, state in todo:
        for action in state.legal_actions():
            reward, over = (after := copy.deepcopy(state)).step(action)
            if over:
                best[after.key()] = max(best.get(after.key(), -1e9), gain + reward)
            else:
                todo.append((gain + reward, after))
    top = search(env, simulations=50_000, workers=workers).top(20)
    assert [line.score for line in top] == pytest.approx(sorted(best.values(), reverse=True)[:20])


@pytest.mark.parametrize(
    ("config", "workers"),
    [
        *itertools.product([None, SearchConfig(discount=1)], [0, 2]),
        (AUTO(selection="ucb"), 0),
        (AUTO(selection="frontier"), 0),
        (AUTO(action_repeat=2), 0),
        (SearchConfig(discount=1, fan_out=3), 0),
        (SearchConfig(discount=1, algorithm="leaf", parallelism=3), 0),
        (SearchConfig(discount=1, algorithm="root", parallelism=3), 0),
    ],
)
def test_lines_replay_to_their_scores_and_to_different_ends(config, workers):
    result = search(env := Knapsack(2, items=14), config, simulations=400, workers=workers)
    top = result.top(5)
    scores, ends = zip(*(played(env, line.actions) for line in top), strict=True)
    assert len(set(ends)) == len(top) > 1 and top[:2] == result.top(2)
    assert [line.score for line in top] == list(scores) == sorted(scores, reverse=True)
    assert top[0].score >= (result.line_score or 0)
    if result.config.final_choice == "line":
        assert top[0] == wuuct.Line(result.line, result.line_score)
    assert pickle.loads(pickle.dumps(result)).top(5) == top
    assert wuuct.SearchResult(**vars(result)).top(5) == top
    assert dataclasses.replace(result, value=0.0).top(5) == top


@pytest.mark.parametrize("kind", [Plain, Awaiting])
def test_drawn_answers_come_with_their_states(kind):
    def actions(state):
        return wuuct.Sampled(lambda rng: rng.randrange(9)) if state[0] < 3 else []

    env = kind((0, 0), actions, lambda state, gain: ((state[0] + 1, state[1] + gain), gain))
    top = search(env, AUTO(selection="portfolio"), simulations=80).top(4)
    assert len({(len(line.actions), line.score) for line in top}) == 4
    for line in top:
        state = (len(line.actions), sum(line.actions))
        assert (line.score, line.state) == (state[1], state if kind is Awaiting else None)


def test_shooting_gives_its_best_plans():
    (env := wuuct.make("Pendulum-v1")).reset(0)
    scores = [line.score for line in search(env, env_steps=1000).top(3)]
    assert len(set(scores)) == 3 and scores == sorted(scores, reverse=True)


@pytest.mark.parametrize("env", [Stock(), TicTacToe()], ids=type)
def test_with_chance_or_an_opponent_each_line_has_its_own_first_action(env):
    result = search(env, SearchConfig(final_choice="value"), simulations=300)
    firsts = [line.actions[0] for line in result.top(99)]
    assert firsts == sorted(result.actions, key=lambda action: -result.actions[action].value)
    assert result.top(1) == [wuuct.Line(result.line, result.line_score)]


def test_a_key_that_fails_at_the_end_is_no_fault():
    class Indexed(Knapsack):
        def key(self):
            return self.items[self.index], self.index, self.room

    assert len({line.actions for line in search(Indexed(0, items=8)).top(4)}) == 4


def test_the_count_is_checked():
    result = search(Tour(), seconds=1e-9)
    assert (result.top(0), len(result.top(3))) == ([], 1)
    with pytest.raises(ConfigError, match="k must be"):
        result.top(-1)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_line_may_pass_through_a_transposition(seed):
    env = Plain(0, lambda day: [0, 1, 2] * (day < 3), lambda day, pay: (day + 1, pay))
    config = SearchConfig(solver=True, discount=1, transpositions=True)
    assert search(env, config, simulations=1000, seed=seed).top(3) == [wuuct.Line((2, 2, 2), 6)]


@pytest.mark.parametrize("setting", [{"selection": "frontier"}, {"rollout_steps": 0}])
def test_a_start_that_search_has_refuted_is_no_top_line(setting):
    pays = {"trap": 10, "safe": 1, "x": -100, "y": -90}
    legal = {"start": ["trap", "safe"], "trap": ["x", "y"]}
    env = Plain("start", lambda at: legal.get(at, []), lambda at, action: (action, pays[action]))
    top = search(env, SearchConfig(solver=True, **setting), simulations=500).top(4)
    assert [line.score for line in top] == [1, -80, -90]


@pytest.mark.parametrize("final_choice", ["line", "visits"])
@pytest.mark.parametrize("seed", range(6))
def test_short_rollouts_leave_no_end_twice_and_no_beginning_of_the_plan(final_choice, seed):
    config, hint = AUTO(rollout_steps=2, final_choice=final_choice), range(1, 7)
    result = search(Tour(seed, towns=7), config, env_steps=300, hint=hint)
    ends = []
    for line in result.top(20):
        env = Tour(seed, towns=7)
        for action in line.actions:
            env.step(action)
        ends.append(env.key())
        assert line.actions == result.line or line.actions != result.line[: len(line.actions)]
    assert len(set(ends)) == len(ends)


@pytest.mark.parametrize("steps", [200, 2000, 5000])
def test_unfinished_lines_stop_in_different_states(steps):
    def rule(state, lane):
        return (state[0] + 1, lane), (state[0] * 7 + state[1] * 5 + lane * 3) % 11

    lines = search(Plain((0, 0), lambda state: [0, 1], rule), env_steps=steps).top(10**30)
    assert len({(len(line.actions), line.actions[-1]) for line in lines}) == len(lines)


def test_a_cut_rollout_does_not_displace_a_whole_line_with_the_same_key():
    class Timeless(Plain):
        def key(self):
            return self.state is None

    def actions(day):
        return [] if day in (None, 130) else ["work", "quit"][: 2 - bool(day)]

    def rule(day, action):
        return (None, -100) if action == "quit" else (day + 1, 1 - 50 * (day == 129))

    result = search(Timeless(0, actions, rule), SearchConfig(), hint=["work"] * 130, simulations=20)
    assert [line.score for line in result.top(5)] == [80, -100]
