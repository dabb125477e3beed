"""One player's best line among sampled actions: expected improvement and shooting."""

import itertools
import random

import numpy as np
import pytest

import wuuct
from tests.small_games import AUTO, Awaiting, Plain, for_days, search
from wuuct import Planner, SearchConfig
from wuuct.extend import Box


def test_a_box_action_is_simulated_as_held():
    box = Box(np.array([-1.0]), np.array([1.0]))
    env = Plain((0,), for_days(6, box), lambda s, a: ((s[0] + 1,), float(a[0]) * (-1) ** s[0]))
    config = SearchConfig(selection="portfolio", action_repeat=3, rollout_steps=6, discount=1)
    result = search(env, config, simulations=200)
    pushes = [float(action[0]) for action in result.line]
    assert result.repeat == 3 and pushes == [pushes[0]] * 3 + [pushes[3]] * 3
    assert result.line_score == pytest.approx(pushes[0] - pushes[3]) and result.line_score > 1.5


def few_draws(count, days):
    return for_days(days, wuuct.Sampled(lambda rng: rng.randrange(count)))


@pytest.mark.parametrize("seed", range(6))
def test_expected_improvement_goes_on_below_draws_that_repeat(seed):
    rng, lines = random.Random(seed), list(itertools.product(range(3), repeat=3))
    pay = {line[:days]: rng.uniform(0, 5) for line in lines for days in (1, 2, 3)}
    env = Awaiting((0,), few_draws(3, 3), lambda s, a: ((s[0] + 1, *s[1:], a), pay[*s[1:], a]))
    best = max(lines, key=lambda line: sum(pay[line[:days]] for days in (1, 2, 3)))
    result = search(env, simulations=2000, seed=seed)
    assert result.line == best and result.stats.nodes == 1 + len(pay)


def test_expected_improvement_stops_at_a_state_that_a_worse_whole_line_passes():
    draws = wuuct.Sampled(lambda rng: rng.random())
    env = Awaiting((0,), for_days(2, draws), lambda s, a: ((s[0] + 1,), -a if s[0] else a))
    for seed in range(10):
        result = search(env, simulations=40, seed=seed)
        assert result.line == (max(result.actions),)


@pytest.mark.parametrize(("draw", "score"), [(lambda rng: rng.random(), 12), (lambda rng: 0, 6)])
def test_expected_improvement_stops_at_its_best_state_until_it_has_seen_all_ways_on(draw, score):
    """The first choice pays three times, and the last step then costs."""

    def actions(state):
        return [0, 1, 2, 3] if state[0] == 0 else wuuct.Sampled(draw) if state[0] < 4 else []

    def rule(state, action):
        day, first = state[0] + 1, state[1] if state[0] else action
        return (day, first), first + 1 if day < 4 else 3 - 10 * first

    config = SearchConfig(selection="portfolio", discount=1, simulations=400)
    scores = {search(Awaiting((0, 0), actions, rule), config, seed=s).line_score for s in range(5)}
    assert scores == {score}


def test_expected_improvement_tries_every_listed_action_on_its_best_line():
    def actions(state):
        draws = wuuct.Sampled(lambda rng: rng.random())
        return [draws, list(range(6)), draws, []][state[0]]

    env = Awaiting((0,), actions, lambda s, action: ((s[0] + 1,), action))
    assert {search(env, seed=seed).line[1] for seed in range(12)} == {5}


async def test_shooting_takes_a_prize_over_a_longer_life():
    """Each step pays 1. A hard push ends the episode, and pays 50 in the first two steps."""

    def rule(state, action):
        day, is_hard = state[0] + 1, action[0] > 0.8
        return (20 if is_hard else day,), 50.0 if is_hard and day <= 2 else 1.0

    env = Plain((0,), for_days(20, Box(np.array([-1.0]), np.array([1.0]))), rule)
    async with Planner(env, AUTO(selection="portfolio"), workers=0) as planner:
        for seed in range(3):
            env.reset()
            assert [move async for move in planner.play(env, seed=seed)][-1].score >= 50


def test_expected_improvement_gets_past_a_listed_state_whose_actions_are_all_tried():
    pay = {"a": 7, "b": 3, "c": 2, "quit": 4, "go": 1, "small": 2, "big": 100}

    def actions(last):
        choices = {"": "abc", "go": ["small", "big"]}.get(last)
        if choices:
            return wuuct.Sampled(lambda rng: rng.choice(choices))
        return ["quit", "go"] if last in "abc" else []

    env = Awaiting("", actions, lambda last, action: (action, pay[action]))
    assert {search(env, simulations=300, seed=seed).line_score for seed in range(40)} == {108}


@pytest.mark.parametrize("draw", [lambda rng: rng.randrange(3), lambda rng: rng.random()])
def test_expected_improvement_looks_below_every_listed_first_action(draw):
    def actions(moves):
        return [["now", "later"], wuuct.Sampled(draw), []][len(moves)]

    def rule(moves, action):
        pay = {"now": action, "later": 100}[moves[0]] if moves else {"now": 8, "later": 3}[action]
        return (*moves, action), pay

    for seed in range(5):
        result = search(Plain((), actions, rule), AUTO(selection="portfolio"), seed=seed)
        assert (result.action, result.line_score) == ("later", 103)


@pytest.mark.parametrize("last_is_listed", [False, True])
def test_a_plan_goes_on_where_the_box_changes(last_is_listed):
    """What is spent from the purse pays as much, or ten times that on the last day."""

    def actions(state):
        day, purse = state
        if day == 2 and last_is_listed:
            return [(0.0,), (purse,)]
        return Box(np.zeros(1), np.array([purse])) if day < 3 else []

    def rule(state, action):
        day, purse = state
        assert 0 <= action[0] <= purse
        return (day + 1, purse - action[0]), action[0] * (10 if day == 2 else 1)

    result = search(Plain((0, 1.0), actions, rule), simulations=1000)
    assert len(result.line) == 3 and result.line_score > 7


@pytest.mark.parametrize("kinds", ["SLS", "SLLS", "LSLS"])
@pytest.mark.parametrize("backup", ["mean", "best"])
async def test_a_kept_subtree_may_hold_sampled_states_below_a_listed_root(kinds, backup):
    def actions(day):
        drawn = wuuct.Sampled(lambda rng: rng.choice([1, 2]))
        return [] if day == len(kinds) else drawn if kinds[day] == "S" else [1, 2]

    env = Plain(0, actions, lambda day, pay: (day + 1, pay))
    config = wuuct.SearchConfig(discount=1, backup=backup, simulations=300, seed=0)
    async with wuuct.Planner(env, config, workers=0) as planner:
        assert [move.action async for move in planner.play(env)] == [2] * len(kinds)


@pytest.mark.parametrize(
    ("limit", "ending", "best"),
    [
        ({"simulations": 20}, None, "go"),
        ({"env_steps": 40}, 50, "go"),
        ({"max_depth": 1}, 3, "go"),
        ({}, 3, "quit"),
    ],
)
def test_a_disaster_is_not_chosen_merely_because_it_ends(limit, ending, best):
    def actions(day):
        ways = ["left", "right"] if day else ["quit", "go"]
        return [] if day == ending or day < 0 else wuuct.Sampled(lambda rng: rng.choice(ways))

    def rule(day, way):
        return (-1, -100) if way == "quit" else (day + 1, -200 * (day + 1 == ending))

    config = AUTO(selection="portfolio", **limit)
    for seed in range(5):
        assert search(Awaiting(0, actions, rule), config, seed=seed).action == best
