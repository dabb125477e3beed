"""The real commands, at a tiny size."""

import json
import shutil
import subprocess
import sys
from collections import deque
from pathlib import Path

import numpy as np
import pytest
import torch

import wuuct
from tests.toys import TicTacToe
from wuuct.cli.app import build_app
from wuuct.support.policy_play import play_policy
from wuuct_policies import OnnxPolicy
from wuuct_policies.training import checkpoint, ppo
from wuuct_policies.training.export import to_onnx
from wuuct_policies.training.problem import Problem

SAMPLES = Path(__file__).parent / "samples"
SIGNS = f"{__name__}:Signs"


class Signs(wuuct.Environment):
    """Eight times, a sign shows the action that pays 100. One of the other two is illegal."""

    ACTIONS = ("left", "right", "up")

    def reset(self, seed=None):
        self.signs = np.random.default_rng(seed).integers(3, size=9).tolist()

    def legal_actions(self):
        banned = self.ACTIONS[self.signs[0] - 1]
        return [a for a in self.ACTIONS if a != banned and len(self.signs) > 1]

    def step(self, action):
        assert action in self.legal_actions()
        return 100 * (action == self.ACTIONS[self.signs.pop(0)]), len(self.signs) == 1

    def observe(self):
        return np.append(np.eye(3)[self.signs[0]], len(self.signs))


class SeenTicTacToe(TicTacToe):
    def observe(self):
        return np.zeros(1)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, which has PyTorch loaded already."""
    monkeypatch.chdir(tmp_path)
    torch.set_num_threads(1)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["wuuct", *line.split()])
        build_app(sys.argv[1:])(sys.argv[1:], standalone_mode=False)
        return capsys.readouterr().out

    return run


def steps_in(path):
    with np.load(path) as arrays:
        return json.loads(str(arrays["header"]))["progress"]["steps"], arrays["adam/0/step"].item()


def test_train_with_masks_then_distil_then_plan(command):
    command(f"train {SIGNS} --steps 6000 --learning-rate 0.005 --output teacher.onnx")
    table = command(f"distill {SIGNS} --teacher teacher.onnx --states 1500 --output student.onnx")
    scores = {line.split()[0]: float(line.split()[1]) for line in table.splitlines()[2:]}
    assert scores["teacher"] == scores["student"] == 800
    assert scores["random"] < 600
    student, env = OnnxPolicy("student.onnx"), Signs()
    assert [line.split()[1] for line in student._metadata.recipe] == ["train", "distill"]
    env.reset(0)
    assert student.value(env) == pytest.approx(772, rel=0.2)
    result = wuuct.search(env, policy="student.onnx", simulations=20, workers=1)
    assert env.step(result.action)[0] == 100


def test_a_student_learns_from_search_alone(command):
    small = "--states 400 --simulations 24 --set rollout_steps=0 --set max_depth=1 --epochs 40"
    command(f"distill {SIGNS} --teacher search {small} --workers 0 --output student.onnx")
    assert OnnxPolicy("student.onnx")._metadata.scores["student"] == [800] * 10


def test_training_resumes_after_an_interrupt(command, monkeypatch):
    step, calls = ppo._LearningEnv.step, iter(range(1500, -1, -1))

    def interrupted(self, action):
        if next(calls, None) == 0:
            raise KeyboardInterrupt
        return step(self, action)

    monkeypatch.setattr(ppo._LearningEnv, "step", interrupted)
    line = "train CartPole-v1 --steps 3072 --output a.onnx"
    assert command(line) == ""
    assert steps_in("a.checkpoint.npz") == (1024, 32)
    command(line)
    assert steps_in("a.checkpoint.npz") == (3072, 96)
    with pytest.raises(wuuct.ConfigError, match="discount=0.99, not 0.9"):
        command(f"{line} --discount 0.9")


def test_a_checkpoint_of_format_1_still_resumes(command):
    shutil.copy(SAMPLES / "format-1.checkpoint.npz", ".")
    command("train CartPole-v1 --steps 1024 --width 4 --output format-1.onnx")
    env = wuuct.make("CartPole-v1")
    env.reset(0)
    expected = json.loads((SAMPLES / "format-1.json").read_text())["value"]
    assert OnnxPolicy("format-1.onnx").value(env) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("observation", ["pixels", "ram"])
def test_atari_from_pixels_and_ram(command, monkeypatch, observation):
    monkeypatch.setattr(ppo, "COPIES", 2)
    monkeypatch.setattr(ppo, "DECISIONS_PER_COPY", 16)
    game = f"atari/pong -o observation={observation}"
    command(f"train {game} --steps 32 --clip-rewards --output t.onnx")
    small = "--states 40 --epochs 1 --episodes 1 --max-moves 5"
    command(f"distill {game} --teacher t.onnx {small} --output s.onnx")
    env, student = wuuct.make("atari/pong"), OnnxPolicy("s.onnx")
    assert student.value(env) is None  # It would be in clipped points.
    assert len(list(play_policy(env, student, 1, 3, 0))) == 3
    assert Path("s.onnx").stat().st_size < 1_000_000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train tests.toys:Bandit --output a.onnx", "no observe"),
        (f"train {__name__}:SeenTicTacToe --output a.onnx", "two players"),
        ("train CartPole-v1 --output a.zip", "must end in .onnx"),
        ("train CartPole-v1 --output precious.onnx", "has no checkpoint"),
        ("distill CartPole-v1 --teacher precious.onnx --output precious.onnx", "overwrite"),
        ("distill CartPole-v1 --teacher cartpol --output a.onnx", "Did you mean cartpole"),
        ("distill Acrobot-v1 --teacher cartpole --output a.onnx", "expects the environment"),
    ],
)
def test_bad_input_loses_nothing(command, line, message):
    Path("precious.onnx").write_text("keep")
    with pytest.raises(wuuct.WuuctError, match=message):
        command(line)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"precious.onnx": "keep"}


def test_an_export_that_differs_from_pytorch_is_refused():
    class Untraceable(torch.nn.Module):
        def forward(self, observations):
            return observations * float(observations.sum())

    with pytest.raises(wuuct.PolicyError, match="differ from PyTorch's"):
        to_onnx(Untraceable(), np.ones((4, 2), np.float32), ["logits"])


def test_the_help_warns_that_agent_files_run_code(cli):
    assert "can run code when loaded" in " ".join(cli("distill", "--help").stdout.split())


def test_a_missing_extra_says_how_to_get_it(tmp_path):
    code = "import sys; sys.modules['torch'] = None; from wuuct.cli.app import main; main()"
    arguments = [sys.executable, "-c", code, "train", "CartPole-v1", "--output", "a.onnx"]
    done = subprocess.run(arguments, capture_output=True, text=True, cwd=tmp_path)
    assert done.stderr.startswith("wuuct: torch is not installed (the train extra): run ")
    assert f"{sys.executable} -m pip install 'onnx>=" in done.stderr


@pytest.mark.parametrize(
    ("id", "options", "ends"),
    [
        ("CartPole-v1", {"max_episode_steps": 2}, (False, True)),
        ("CartPole-v1", {}, (True, False)),
        ("atari/pong", {"max_frames": 40}, (False, True)),
    ],
)
def test_the_learner_is_told_a_time_limit_from_an_end(id, options, ends):
    (env := wuuct.make(id, **options)).reset(0)
    training = ppo.Training(
        steps=1, seed=0, learning_rate=1, entropy=0, width=8, clip_rewards=False, max_moves=None
    )
    learning = ppo._LearningEnv(Problem.of(env, 0.99, 1), training, env.observe(), 1.0, deque())
    learning.reset(seed=0)
    while not any(found := learning.step(0)[2:4]):
        pass
    assert found == ends


def test_a_checkpoint_that_an_old_numpy_wrote_resumes(tmp_path):
    checkpoint.write(tmp_path / "a.npz", {}, {}, {"weights/w": np.ones(1), "allow_pickle ": False})
    assert list(checkpoint.load(tmp_path / "a.npz", {})[1]) == ["weights/w"]


def test_a_value_from_the_students_own_play_replaces_a_wrong_one(command):
    small = "--states 300 --simulations 24 --set rollout_steps=0 --set max_depth=1 --epochs 40"
    own = "--value-states 3000 --episodes 1 --workers 0"
    command(f"distill {SIGNS} --teacher search {small} {own} --output s.onnx")
    (env := Signs()).reset(0)
    # That search sees one reward of the eight.
    assert OnnxPolicy("s.onnx").value(env) == pytest.approx(100 * (1 - 0.99**8) / 0.01, rel=0.05)
