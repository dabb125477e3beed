import math
import os
import random
import threading

import gymnasium
import pytest

import wuuct
from tests.toys import Drift, Gamble, Layers, TicTacToe


class Sound(wuuct.Environment):
    def __init__(self):
        self.reset(0)

    def reset(self, seed=None):
        self.moves, self.total = [], 0
        self.rng = random.Random(seed)

    def legal_actions(self):
        return [1, 2, 3] if len(self.moves) < 12 else []

    def step(self, action):
        self.moves.append(action)
        self.total += action
        return self.total + self.noise(), len(self.moves) == 12

    def noise(self):
        return 0


class ForgetsTotal(Sound):
    def snapshot(self):
        return list(self.moves)

    def restore(self, snapshot):
        self.moves = list(snapshot)


class ReturnsLiveList(Sound):
    def snapshot(self):
        return self.moves, self.total

    def restore(self, snapshot):
        self.moves, self.total = list(snapshot[0]), snapshot[1]


class AdoptsSnapshot(Sound):
    def snapshot(self):
        return list(self.moves), self.total

    def restore(self, snapshot):
        self.moves, self.total = snapshot


class OwnGenerator(Sound):
    def noise(self):
        return self.rng.random()


class UnsavedGenerator(OwnGenerator, ReturnsLiveList):
    def snapshot(self):
        return list(self.moves), self.total


class GlobalGenerator(Sound):
    def noise(self):
        return random.random()


class IdleReseed(OwnGenerator):
    stochastic = True

    def reseed(self, seed):
        pass


class ReseedResets(OwnGenerator):
    stochastic = True

    def legal_actions(self):
        return [1, 2, 3 + len(self.moves)] if len(self.moves) < 12 else []

    def reseed(self, seed):
        self.reset(seed)


class StateInTheProcess(Sound):
    def noise(self):
        return os.getpid()


class ListsAnIllegalAction(Sound):
    def step(self, action):
        if action == 3 and len(self.moves) == 3:
            raise ValueError("blocked")
        return super().step(action)


class ListActions(Sound):
    def legal_actions(self):
        return [[1], [2]]


class HoldsALock(Sound):
    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()


class HoldsLunarLander(Sound):
    def __init__(self):
        super().__init__()
        self.inner = gymnasium.make("LunarLander-v3")


class NanReward(Sound):
    def noise(self):
        return math.nan


class GymnasiumStyleStep(Sound):
    def step(self, action):
        return None, 0.0, False, False, {}


class Crashes(Sound):
    def step(self, action):
        os._exit(9)


class Sloppy(Sound):
    def legal_actions(self):
        return [1, 1, 2]

    def key(self):
        return hash(str(self.moves))


@pytest.mark.parametrize(
    ("broken", "check", "words"),
    [
        (ForgetsTotal, "restore", "not restored: total"),
        (ReturnsLiveList, "independence", "copy it in snapshot()"),
        (AdoptsSnapshot, "independence", "copy it in restore()"),
        (OwnGenerator, "randomness", "set stochastic = True"),
        (UnsavedGenerator, "randomness", "set stochastic = True"),
        (GlobalGenerator, "randomness", "global random generator"),
        (IdleReseed, "randomness", "reseed() changes nothing"),
        (ReseedResets, "randomness", "moves the position"),
        (StateInTheProcess, "restore", "differs from the live environment"),
        (ListsAnIllegalAction, "step", "ValueError: blocked"),
        (ListActions, "transfer", "hashable"),
        (HoldsALock, "transfer", "__getstate__"),
        (HoldsLunarLander, "transfer", "wuuct.adapt"),
        (NanReward, "step", "nan"),
        (GymnasiumStyleStep, "step", "return (reward, done)"),
        (Crashes, "step", "status 9"),
    ],
)
def test_each_fault_is_found_with_its_remedy(broken, check, words):
    report = wuuct.check_env(broken())
    assert not report.ok
    assert any(f.check == check and words in str(f) and f.remedy for f in report.findings), report


@pytest.mark.spawns
def test_lesser_faults_are_warnings(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    report = wuuct.check_env(Sloppy())
    assert report.ok
    assert sorted(finding.check for finding in report.findings) == ["actions", "actions", "key"]


@pytest.mark.parametrize("sound", [Sound, Layers, Gamble, Drift, TicTacToe])
def test_sound_environments_pass_untouched_and_are_timed(sound):
    env = sound()
    key = env.key()
    report = wuuct.check_env(env)
    assert report.findings == ()
    assert min(report.step_seconds, report.snapshot_seconds, report.restore_seconds) > 0
    assert env.key() == key


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.parametrize(
    "broken", [ForgetsTotal, OwnGenerator, GlobalGenerator, IdleReseed, HoldsLunarLander]
)
def test_a_planner_refuses_what_would_mislead_it(broken, workers):
    with pytest.raises(wuuct.InvalidEnvironmentError):
        wuuct.search(broken(), workers=workers)


def test_the_start_up_check_can_be_turned_off():
    assert wuuct.search(OwnGenerator(), workers=0, check=False).simulations == 128


def test_the_command_says_what_to_change(cli, monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    done = cli("check", f"{__name__}:ForgetsTotal")
    assert done.returncode == 1
    assert "to fix: save and restore all that step() changes" in done.stdout
    assert cli("check", f"{__name__}:Sound").returncode == 0
