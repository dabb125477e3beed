import copy
import pickle
from random import Random

import cv2
import numpy as np
import pytest
from ale_py import ALEInterface, roms

import wuuct
from wuuct_envs.atari import games


def wander(env, steps, seed=0):
    rng = Random(seed)
    return [(env.step(rng.choice(env.legal_actions())), env.key()) for _ in range(steps)]


def started(id="atari/boxing", steps=0, **options):
    env = wuuct.make(id, **options)
    env.reset(0)
    wander(env, steps)
    return env


def test_every_single_player_rom_plays():
    supported = [
        g for g in roms.get_all_rom_ids() if ALEInterface.isSupportedROM(roms.get_rom_path(g))
    ]
    assert sorted(supported) == list(games())
    for game in games():
        env = started(f"atari/{game}", steps=2)
        assert env.render().shape[1:] == (160, 3), game


def test_seeds_give_repeatable_no_op_starts():
    env = wuuct.make("atari/boxing")
    keys = []
    for seed in (*range(8), 0):
        env.reset(seed)
        keys.append(env.key())
        wander(env, 5)
    assert keys[0] == keys[-1]
    assert len(set(keys)) > 4
    assert all(1 <= frames <= 30 for _, frames, _ in keys)


def test_pixels_match_the_emulator_driven_by_hand():
    ale = ALEInterface()
    ale.setFloat("repeat_action_probability", 0.0)
    ale.loadROM(str(roms.get_rom_path("breakout")))
    ale.reset_game()
    ale.act(0)
    env, frames = started("atari/breakout", noop_max=1), []
    for action in [1, 2, 2, 3] * 3:
        screens = []
        for _ in range(4):
            ale.act(ale.getMinimalActionSet()[action])
            screens.append(ale.getScreenGrayscale())
        frames.append(cv2.resize(np.maximum(*screens[2:]), (84, 84), interpolation=cv2.INTER_AREA))
        env.step(action)
    assert np.array_equal(env.observe(), frames[-4:])
    assert np.array_equal(env.render(), ale.getScreenRGB())


@pytest.mark.parametrize("sticky", [0.0, 0.25])
@pytest.mark.parametrize("steps", [0, 2, 32, 34, 70])
def test_a_restored_state_has_its_screen_whether_or_not_anyone_watched(steps, sticky):
    watched, unwatched = started(sticky=sticky), started(steps=steps, sticky=sticky)
    watched.observe()
    wander(watched, steps)
    other = started(steps=9, sticky=sticky)
    for source in (unwatched, watched):
        other.restore(pickle.loads(pickle.dumps(source.snapshot())))
        assert np.array_equal(other.observe(), watched.observe())
        assert np.array_equal(other.render(), watched.render())
        assert other.key() == watched.key()


def test_ram_observations():
    observation = started(observation="ram").observe()
    assert (observation.shape, observation.dtype) == ((128,), np.uint8)


def test_sticky_actions_do_not_leak_between_tasks():
    env = started(steps=20, sticky=0.9)
    saved, futures = env.snapshot(), []
    for previous_task, seed in [(3, 1), (4, 1), (4, 2)]:
        for _ in range(10):
            env.step(previous_task)
        env.restore(saved)
        env.reseed(seed)
        futures.append(wander(env, 20))
    assert futures[0] == futures[1] != futures[2]


async def test_another_games_snapshot_is_refused():
    pong, breakout = started("atari/pong"), started("atari/breakout")
    with pytest.raises(wuuct.InvalidEnvironmentError, match=r"pong.*breakout"):
        breakout.restore(pong.snapshot())
    async with wuuct.Planner(breakout, workers=1) as planner:
        with pytest.raises(wuuct.InvalidEnvironmentError, match=r"pong.*breakout"):
            await planner.search(pong)


def test_a_copy_continues_the_episode():
    env = started(steps=50)
    assert wander(copy.deepcopy(env), 30) == wander(env, 30)


def test_the_frame_limit_ends_the_episode():
    env = started(noop_max=1, max_frames=9)
    assert [env.step(0)[1] for _ in range(2)] == [False, True]
    with pytest.raises(wuuct.EpisodeOverError):
        wuuct.search(env, workers=0)


async def test_qbert_plays_on_and_drops_a_stale_subtree():
    env = started("atari/qbert", steps=60)
    config = wuuct.SearchConfig(simulations=100, rollout_steps=0, seed=0)
    async with wuuct.Planner(env, config, workers=2) as planner:
        moves = [move async for move in planner.play(env, max_moves=20)]
        assert len(moves) == 20
        assert any(move.result.tree.visits > 100 for move in moves)
        # The game drifts from what the workers saw.
        env._ale.setRAM(100, env._ale.getRAM()[100] ^ 1)
        assert (await planner.search(env, resume=moves[-1].result)).tree.visits == 100


async def test_search_scores_in_boxing():
    env = started()
    config = env.recommended_config().replace(reproducible=True, parallelism=4)
    async with wuuct.Planner(env, config, workers=2) as planner:
        moves = [move async for move in planner.play(env, max_moves=80)]
    assert moves[-1].score >= 6
    assert [move.held for move in moves[:5]] == [False, True, True, True, False]


@pytest.mark.parametrize("sticky", [0, 0.25])
def test_workers_that_keep_no_screen_decide_as_those_that_do(sticky):
    class Watching(wuuct.Policy):
        pass

    env = wuuct.make("atari/alien", sticky=sticky)
    config = env.recommended_config().replace(env_steps=160, rollout_steps=1, seed=0)
    blind, seeing = (wuuct.search(env, config, policy=p, workers=0) for p in (None, Watching()))
    assert blind.tree.to_rows() == seeing.tree.to_rows()
    assert blind.stats.snapshot_bytes < seeing.stats.snapshot_bytes


def test_only_a_fall_by_one_of_several_lives_is_a_lost_life():
    env = wuuct.make("atari/human_cannonball", observation="ram")
    before = env.lives_left()
    while not env.step(1)[1]:
        pass
    assert (env._ale.lives(), env.lives_left()) == (0, before)
    env, seen = wuuct.make("atari/breakout", observation="ram"), set()
    while not env.step(1)[1]:
        seen.add(env.lives_left())
    assert (seen, env.lives_left()) == ({1, 2, 3, 4, 5}, 0)


def test_lives_are_restored_where_the_emulator_forgets_them():
    env = wuuct.make("atari/atlantis2", observation="ram")
    early, full = env.snapshot(), env.lives_left()
    while env.lives_left() == full:
        env.step(0)
    late, fewer = env.snapshot(), env.lives_left()
    for snapshot, lives in ((early, full), (late, fewer), (early, full)):
        env.restore(snapshot)
        assert env.lives_left() == lives
        env.step(0)
