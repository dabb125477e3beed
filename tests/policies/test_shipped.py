import json
from importlib.resources import files

import pytest

import wuuct
from wuuct.plugins import load_policy
from wuuct.support.policy_play import play_policy

MODELS = {path.stem: path for path in (files("wuuct_policies") / "models").glob("*.onnx")}


def test_every_model_is_listed_with_its_recipe_and_scores(cli):
    listed = [json.loads(line) for line in cli("policies", "--json").stdout.splitlines()]
    assert [model["name"] for model in listed] == sorted(MODELS)
    assert len(listed) == 7
    for model in listed:
        assert model["recipe"][-1].startswith(f"wuuct distill {model['env']}")
        assert set(model["scores"]) - {"first search"} == {"random", "teacher", "student"}
        assert MODELS[model["name"]].stat().st_size < 1_000_000


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"connect-four"}))
def test_a_model_beats_random_play_and_guides_a_search(name):
    policy = load_policy(name)
    own = policy._metadata
    env = wuuct.make("tap/random" if own.env == "tap" else own.env)
    assert wuuct.search(env_at(env, 0), policy=name, simulations=6, workers=1).simulations == 6
    seeds = range(1 if own.env.startswith("atari/") else 8)
    episodes = (
        list(play_policy(env_at(env, s), policy, own.action_repeat, None, s)) for s in seeds
    )
    assert sum(steps[-1].score for steps in episodes) > sum(own.scores["random"][s] for s in seeds)


@pytest.mark.parametrize(
    ("columns", "right"),
    [((), {3}), ((0, 3, 1, 3, 6, 3), {3}), ((3, 3, 2), {1, 4})],
    ids=["the only winning opening", "block", "stop an open three"],
)
def test_connect_four_knows_the_game_with_no_search(columns, right):
    env, policy = wuuct.make("openspiel/connect_four"), load_policy("connect-four")
    for column in columns:
        env.step(column)
    assert wuuct.search(env, policy=policy, simulations=50, workers=1).action in right
    assert next(play_policy(env, policy, 1, 1, 0)).action in right


def test_no_model_fences_search_in():
    assert [name for name in MODELS if load_policy(name)._metadata.search.get("min_prior")] == []


def env_at(env, seed):
    env.reset(seed)
    return env


def test_the_command_plays_a_policy_alone(cli):
    episode = json.loads(
        cli("play", "CartPole-v1", "--policy", "cartpole", "--no-search", "--json").stdout
    )
    assert (episode["score"], episode["env_steps"]) == (500, 0)
