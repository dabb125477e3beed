"""Actions that are drawn and not listed."""

import itertools
import json
import pickle

import numpy as np
import pytest

import wuuct
from tests import small_games
from tests.answers import Answers, deep, wide
from wuuct import Planner, Sampled, SearchConfig


class Aim(wuuct.Environment):
    """Each step pays less the further its number is from the target."""

    def __init__(self, draw=lambda rng: rng.random(), read=float, targets=(0.3, 0.8)):
        self.draw, self.read, self.targets, self.done = draw, read, targets, 0

    def reset(self, seed=None):
        self.done = 0

    def legal_actions(self):
        return Sampled(self.draw) if self.done < len(self.targets) else []

    def step(self, action):
        self.done += 1
        return -abs(self.read(action) - self.targets[self.done - 1]), self.done == len(self.targets)


class AsyncAim(Aim, wuuct.AsyncEnvironment):
    async def step(self, action):
        return super().step(action)


def spend(action):
    """It changes the action, as a careless step may."""
    number, action["force"][0] = action["force"][0], 99
    return number


FORMS = {
    "number": (lambda rng: rng.random(), float),
    "array": (lambda rng: np.array([rng.random(), 0]), lambda action: action[0]),
    "dict": (lambda rng: {"force": [rng.random()]}, spend),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("kind", "workers"), [(Aim, 0), (Aim, 1), (AsyncAim, 0)])
async def test_the_line_is_near_the_targets_and_scores_what_it_says(form, kind, workers):
    async with Planner(env := kind(*FORMS[form]), workers=workers) as planner:
        result = await planner.search(env, simulations=400, seed=0)
        assert result.actions[result.action].visits > 0
        assert json.loads(pickle.loads(pickle.dumps(result)).tree.to_json())["nodes"]
        twin = Aim(*FORMS[form])
        assert -0.12 < result.line_score == sum(twin.step(action)[0] for action in result.line)
        moves = [move async for move in planner.play(env, simulations=100, seed=0)]
    assert moves[-1].score >= moves[0].result.line_score - 1e-12


@pytest.mark.parametrize("parallelism", [1, 16])
def test_widening_counts_draws_in_flight(parallelism):
    config = SearchConfig(simulations=400, parallelism=parallelism, seed=0)
    result = wuuct.search(Aim(targets=(0.5,) * 3), config, workers=0)
    assert 40 <= len(result.actions) <= 40 + parallelism
    assert not any(node.pending for node in result.tree.walk())


@pytest.mark.parametrize("kind", [Aim, AsyncAim])
@pytest.mark.parametrize("config", [None, SearchConfig(parallelism=8)])
@pytest.mark.parametrize("choices", [(0.25,), (0.25, 0.5, 0.75)])
def test_equal_draws_merge(kind, config, choices):
    env = kind(lambda rng: {"at": np.array(rng.choice(choices))}, lambda action: action["at"])
    result = wuuct.search(env, config, simulations=200, workers=0, seed=0)
    assert (len(result.actions), result.action["at"]) == (len(choices), 0.25)
    assert result.tree.visits == result.simulations == 200


@pytest.mark.parametrize("kind", [Aim, AsyncAim])
def test_a_draw_that_raises_is_reported(kind):
    with pytest.raises(wuuct.SimulationError, match=r"(?s)ZeroDivisionError.*Traceback"):
        wuuct.search(kind(lambda rng: 1 / 0), workers=0)


@pytest.mark.parametrize(
    "setting", [{"selection": "puct"}, {"fan_out": 4}, {"min_prior": 0.1}, {"algorithm": "root"}]
)
def test_a_setting_that_needs_listed_actions_says_so(setting):
    with pytest.raises(wuuct.ConfigError, match=f"{next(iter(setting))}=.* needs listed actions"):
        wuuct.search(Aim(), SearchConfig(**setting), workers=0)


def test_an_async_draw_needs_an_async_environment():
    async def draw(rng):
        return 0.0

    with pytest.raises(wuuct.InvalidEnvironmentError, match="AsyncEnvironment"):
        wuuct.search(Aim(draw), workers=0, check=False)


class Mixed(Aim):
    def legal_actions(self):
        return [0.0, 0.3, 1.0] if not self.done else super().legal_actions()


@pytest.mark.parametrize("config", [None, SearchConfig()])
async def test_listed_actions_first_and_sampled_ones_later(config):
    async with Planner(env := Mixed(), config, workers=0) as planner:
        moves = [move async for move in planner.play(env, seed=0)]
    assert (moves[0].action, moves[-1].score > -0.1) == (0.3, True)


def test_a_policy_makes_the_draws():
    class Knows(wuuct.Policy):
        def rollout_action(self, env, actions, rng):
            return env.targets[env.done] if rng.random() < 0.5 else actions.draw(rng)

    assert wuuct.search(Aim(), policy=Knows(), workers=0, seed=0).line == (0.3, 0.8)


def test_reproducible_on_any_workers_and_checked():
    config = SearchConfig(reproducible=True, simulations=80)
    assert len({wuuct.search(Aim(), config, workers=n).tree.to_json() for n in (0, 2)}) == 1
    assert wuuct.check_env(Aim(*FORMS["dict"])).findings == ()


@pytest.mark.parametrize("parallelism", [1, 8])
async def test_search_goes_wide_or_deep_as_either_pays(parallelism):
    config = SearchConfig.preset("auto", parallelism=parallelism, reproducible=True)
    found = {wide: [], deep: []}
    for task, seed in itertools.product(found, range(5)):
        async with Planner(env := Answers(task), config) as planner:
            result = await planner.search(env, env_steps=200, seed=seed)
        assert env.calls <= 200
        assert result.line_state[0] == pytest.approx(result.line_score)
        found[task].append((result.line_score, len(result.actions), len(result.line)))
    (wide_score, width, _), (deep_score, _, depth) = (np.min(found[t], axis=0) for t in found)
    assert min(wide_score, deep_score) > 0.7
    assert width > 100 and depth > 10


@pytest.mark.parametrize(
    ("config", "days", "due"),
    [
        (SearchConfig.preset("auto", rollout_steps=0), 4, 4),
        (SearchConfig(rollout_steps=1, final_choice="line"), 4, 4),
        (None, 400, 105),
    ],
)
def test_a_rollout_that_stops_short_does_not_hide_a_bill_that_others_have_met(config, days, due):
    def actions(state):
        names = ["go"] if state[0] else ["safe", "trap"]
        return wuuct.Sampled(lambda rng: rng.choice(names)) if state[0] < days else []

    def rule(state, action):
        day, first = state[0] + 1, state[1] or action
        return (day, first), -0.01 - 2 * (action == "safe") - 1000 * ((day, first) == (due, "trap"))

    env = small_games.Plain((0, None), actions, rule)
    assert small_games.search(env, config, simulations=300).action == "safe"


def test_a_list_and_a_tuple_are_different_draws():
    draws = wuuct.Sampled(lambda rng: {"a": [1] if rng.random() < 0.8 else (1,)})
    env = small_games.Plain(0, lambda day: [] if day else draws, lambda _, a: (1, a["a"] == (1,)))
    result = small_games.search(env, simulations=300)
    assert (result.action, len(result.actions)) == ({"a": (1,)}, 2)
