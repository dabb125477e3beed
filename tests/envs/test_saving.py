"""Adapters whose state is not where it usually is."""

import gymnasium
import mujoco
import numpy as np
import pygame
import pyspiel
import pytest
import torch
from gymnasium.spaces import Dict, Discrete, MultiBinary, Tuple
from pettingzoo.classic import tictactoe_v3
from pettingzoo.utils.wrappers import MultiEpisodeEnv

import wuuct


def adapted(env, **options):
    (adapter := wuuct.adapt(env, **options)).reset(0)
    return adapter


class Small(gymnasium.Env):
    action_space, observation_space, info = Discrete(2), Discrete(1), {}

    def reset(self, *, seed=None, options=None):
        self.steps = 0
        self.begin(seed)
        return 0, self.info

    def step(self, action):
        self.steps += 1
        return 0, float(self.pay(action)), self.steps == 3, False, self.info

    def begin(self, seed):
        pass

    def pay(self, action):
        return 0


@pytest.mark.parametrize(
    ("space", "mask", "legal"),
    [
        (Discrete(2), np.int8([0, 1]), [(0, 1), (1, 1)]),
        (Discrete(2), None, [(0, 0), (0, 1), (1, 0), (1, 1)]),
        (MultiBinary(2), np.int8([1, 2]), [(0, 1, 0), (0, 1, 1), (1, 1, 0), (1, 1, 1)]),
        (Tuple([Discrete(2)]), (np.int8([1, 0]),), [(0, 0), (1, 0)]),
    ],
)
def test_a_dict_space_takes_its_mask_as_sample_does(space, mask, legal):
    env = Small()
    env.action_space = Dict(a=Discrete(3), b=space)
    env.info = {"action_mask": {"b": mask, "a": np.int8([1, 1, 0])}}
    env.action_space.sample(env.info["action_mask"])
    assert list(adapted(env).legal_actions()) == legal


class Sprites(Small):
    def __init__(self):
        self.coins = pygame.sprite.Group()

    def begin(self, seed):
        self.coins.empty()
        self.coins.add(pygame.sprite.Sprite() for _ in range(2))

    def pay(self, take):
        if is_taken := bool(take and self.coins):
            self.coins.remove(self.coins.sprites()[0])
        return is_taken * self.steps


def test_a_group_of_sprites_is_state():
    assert wuuct.search(adapted(Sprites()), workers=0).line == (0, 1, 1)


class Dice(Small):
    def __init__(self, source):
        self.source, self.coin, self.pair = source, Discrete(2), Tuple([Discrete(2)])

    def begin(self, seed):
        self.coin.seed(seed), self.pair.seed(seed)
        self.generator = torch.Generator().manual_seed(seed or 0)

    def pay(self, guess):
        if self.source == "torch":
            return guess == torch.randint(2, (), generator=self.generator).item()
        return guess == (self.coin.sample() if self.source == "space" else self.pair.sample()[0])


@pytest.mark.parametrize("source", ["space", "nested space", "torch"])
def test_search_does_not_see_the_future_of_a_space_or_a_torch_generator(source):
    env = adapted(Dice(source))
    config = wuuct.SearchConfig(simulations=400, discount=0, exploration=10, seed=0)
    result = wuuct.search(env, config, workers=0)
    assert env.stochastic and all(0.3 < each.value < 0.7 for each in result.actions.values())


XML = """<mujoco><worldbody><site name="goal" pos="0.5 0 0"/>
<body><joint type="slide" axis="1 0 0"/><geom size="0.1"/></body></worldbody></mujoco>"""


class Fetch(Small):
    def __init__(self):
        self.model = mujoco.MjModel.from_xml_string(XML)
        self.data = mujoco.MjData(self.model)


def test_a_mujoco_snapshot_has_what_has_changed_in_the_model():
    env = adapted(live := Fetch())
    first, key = env.snapshot(), env.key()
    live.model.site_pos[0, 0], live.model.opt.gravity[2] = 5, -1
    second = env.snapshot()
    assert env.saving == "mujoco" and env.key() != key
    for snapshot, expected in ((first, (0.5, -9.81)), (second, (5, -1))):
        env.restore(snapshot)
        assert (live.model.site_pos[0, 0], live.model.opt.gravity[2]) == expected


class Slider(Fetch):
    """It reads its place through a view of MuJoCo's own memory, which no copy keeps."""

    def __init__(self):
        super().__init__()
        self.place = self.data.qpos

    def begin(self, seed):
        self.data.qpos[0] = 0

    def pay(self, action):
        self.data.qpos[0] += action
        return self.place[0] - 0.1 * action


def test_a_view_of_native_memory_is_planned_rightly_or_refused():
    try:
        result = wuuct.search(adapted(Slider()), workers=0)
    except wuuct.InvalidEnvironmentError as error:
        assert "live environment" in str(error)
    else:
        assert result.line_score == pytest.approx(5.7)


def test_the_live_environment_records_nothing_for_the_check(tmp_path):
    class Bonus(gymnasium.wrappers.RecordVideo):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward + 10 * action, *rest

    cart = gymnasium.make("CartPole-v1", render_mode="rgb_array")
    env = adapted(live := Bonus(cart, str(tmp_path / "videos"), video_length=2))
    assert wuuct.search(env, wuuct.SearchConfig(discount=0), workers=0).value == 11
    assert not list((tmp_path / "videos").iterdir())
    live.recorded_frames = []


TRUST = """EFG 2 R "trust" { "A" "B" } ""
p "" 1 1 "" { "keep" "trust" } 0
t "" 1 "" { 1.0 1.0 }
p "" 2 1 "" { "take" "share" } 0
t "" 2 "" { 0.0 3.0 }
t "" 3 "" { 2.0 2.0 }
"""


def test_a_game_that_cannot_be_loaded_again_is_searched_inline():
    env = wuuct.adapt(pyspiel.load_efg_game(TRUST))
    assert env.state.action_to_string(wuuct.search(env, workers=0).action) == "keep"
    with pytest.raises(wuuct.WuuctError, match="use workers=0"):
        wuuct.search(env, workers=1)


def test_positions_that_were_set_up_have_keys_of_their_own():
    game, keys = pyspiel.load_game("connect_four"), set()
    for column in (0, 3):
        (state := game.new_initial_state()).apply_action(column)
        keys.add(wuuct.adapt(game.new_initial_state(state.to_dict())).key())
    assert len(keys) == 2


def test_a_match_of_several_games_is_played_to_its_end():
    env, moves = adapted(MultiEpisodeEnv(tictactoe_v3.env(), num_episodes=3)), 0
    while actions := env.legal_actions():
        env.step(actions[0])
        moves += actions[0] is not None
    assert moves == 21


def test_a_restored_pettingzoo_game_has_no_stale_mask():
    env = wuuct.make("pettingzoo/tictactoe_v3")
    start = env.snapshot()
    env.step(4)
    env.pettingzoo_env.last()
    env.restore(start)
    assert env.step(4) == (0, False)
