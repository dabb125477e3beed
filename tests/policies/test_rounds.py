"""Self-play through the real command, at a tiny size."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import wuuct
from tests.policies.test_pipeline import SAMPLES, SIGNS, command  # noqa: F401
from wuuct_policies import OnnxPolicy
from wuuct_policies.training import rounds, selfplay
from wuuct_policies.training.boards import Design, new_student
from wuuct_policies.training.export import to_onnx
from wuuct_policies.training.lessons import Lessons
from wuuct_policies.training.mirrors import find_mirrors
from wuuct_policies.training.problem import Problem, Seats

# ruff: noqa: F811


class Nim(wuuct.Environment):
    """Take one or two. Whoever takes the last wins, and can unless a multiple of three is left."""

    def __init__(self, left=7):
        self.start = self.left = left
        self.turn = 0

    def reset(self, seed=None):
        self.left, self.turn = self.start, 0

    def legal_actions(self):
        return [1, 2][: self.left]

    def all_actions(self):
        return [1, 2]

    def player(self):
        return self.turn

    def step(self, count):
        self.left, self.turn = self.left - count, 1 - self.turn
        return float(not self.left), not self.left

    def observe(self):
        return np.array([self.left])


class Seated(wuuct.Environment):
    """Three players move once each. Naming one's own seat pays 1, 2 or 3."""

    def reset(self, seed=None):
        self.turn = 0

    def legal_actions(self):
        return range(3 if self.turn < 3 else 0)

    def player(self):
        return self.turn % 3

    def step(self, seat):
        rewards = tuple((1 + seat) * (each == seat == self.turn) for each in range(3))
        self.turn += 1
        return rewards, self.turn == 3

    def observe(self):
        return np.zeros(1)


NIM = f"distill {__name__}:Nim --teacher search --simulations 24 --episodes 4 --output nim.onnx"


def progress(path="nim.checkpoint.npz"):
    with np.load(path) as arrays:
        return json.loads(str(arrays["header"]))["progress"]


def test_self_play_learns_a_game_with_a_known_answer(command):
    printed = command(f"{NIM} --rounds 2 --states 300 --epochs 40 --workers 2")
    assert [line.split()[0] for line in printed.splitlines()[:3]] == ["round", "1", "2"]
    policy = OnnxPolicy("nim.onnx")
    for left in (1, 2, 3, 4, 5):
        (env := Nim(left)).turn = int(left in (1, 2, 5))
        assert (policy.value(env) > 0) == bool(left % 3)
        if left % 3:
            assert 1 + np.argmax(policy.prior(env, env.legal_actions())) == left % 3
    assert policy.recommended_config(Nim()).rollout_steps == 0
    assert wuuct.search(Nim(), policy="nim.onnx", workers=1).action == 1


def test_three_players_each_get_a_value(command):
    small = "--states 200 --epochs 60 --simulations 40 --episodes 3 --workers 0"
    command(f"distill {__name__}:Seated --teacher search {small} --output s.onnx")
    policy, env = OnnxPolicy("s.onnx"), Seated()
    env.reset()
    for seat, values in enumerate([(1, 2, 3), (0, 2, 3), (0, 0, 3)]):
        assert policy.value(env) == pytest.approx(values, abs=0.5)
        assert wuuct.search(env, policy=policy, workers=0).action == seat
        env.step(seat)


def test_one_player_improves_and_an_interrupt_changes_nothing(command, monkeypatch):
    line = f"distill {SIGNS} --teacher search --rounds 2 --states 160 --simulations 12 --epochs 30"
    line += " --episodes 2 --workers 0 --output"
    command(f"{line} whole.onnx")
    assert OnnxPolicy("whole.onnx")._metadata.scores["student"] == [800, 800]
    play, calls = rounds.play_lessons, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 14:
            raise KeyboardInterrupt
        return play(*arguments)

    monkeypatch.setattr(rounds, "play_lessons", interrupted)
    command(f"{line} cut.onnx")
    assert (
        len(progress("cut.checkpoint.npz")["curve"]),
        progress("cut.checkpoint.npz")["jobs"],
    ) == (1, 3)
    assert OnnxPolicy("cut.onnx")._metadata.scores == {}  # The first round's student is there.
    command(f"{line} cut.onnx")
    assert len(calls) == 21
    assert progress("cut.checkpoint.npz")["curve"] == progress("whole.checkpoint.npz")["curve"]


def test_a_worse_student_is_not_kept(command, monkeypatch):
    line = f"distill {SIGNS} --teacher search --states 160 --simulations 4 --epochs 30 --episodes 4"
    command(f"{line} --workers 0 --output s.onnx --rounds 1")
    before = OnnxPolicy("s.onnx")._metadata.scores["student"]
    fit = rounds.passes

    def mislead(student, lessons, *others):
        return fit(student, lessons._replace(logits=-lessons.logits), *others)

    monkeypatch.setattr(rounds, "passes", mislead)
    assert "not kept" in command(f"{line} --workers 0 --output s.onnx --rounds 2")
    assert OnnxPolicy("s.onnx")._metadata.scores["student"] == before


def test_stored_samples_open_and_resume_only_for_the_same_game(command):
    shutil.copy(SAMPLES / "rounds-format-1.checkpoint.npz", "nim.checkpoint.npz")
    line = "distill openspiel/tic_tac_toe --teacher search --states 20 --simulations 8 --epochs 1"
    line += " --episodes 2 --workers 0 --output nim.onnx --rounds 2 --width"
    with pytest.raises(wuuct.ConfigError, match="width=4, not 8"):
        command(f"{line} 8")
    with pytest.raises(wuuct.ConfigError, match="another command"):
        command("train CartPole-v1 --output nim.onnx")
    first = progress()["curve"][0]
    command(f"{line} 4")
    assert progress()["curve"][:-1] == [first]
    env, expected = (
        wuuct.make("openspiel/tic_tac_toe"),
        json.loads((SAMPLES / "format-2.json").read_text()),
    )
    env.step(4)
    assert OnnxPolicy(SAMPLES / "format-2.onnx").value(env) == pytest.approx(
        expected["value"], abs=1e-4
    )


def test_changed_options_do_not_resume(command):
    line = f"{NIM} --states 20 --epochs 1 --workers 0"
    command(line)
    kept = Path("nim.onnx").read_bytes()
    with pytest.raises(wuuct.ConfigError, match="options or code have changed"):
        command(f"{line} -o left=8")
    with pytest.raises(wuuct.ConfigError, match="own play"):
        command(f"{line} --teacher cartpole --rounds 2")
    assert Path("nim.onnx").read_bytes() == kept


@pytest.mark.parametrize(("goes_on", "last"), [(False, 0.2 * 10 + 0.8), (True, 10)])
def test_a_time_limit_is_no_end(goes_on, last):
    decision = selfplay._Decision(None, None, None, 0, np.array([10.0]), np.array([1.0]))
    problem = Problem.of(wuuct.make("CartPole-v1"), 0.9, 1)
    rows = selfplay._with_returns([decision] * 2, problem, Seats(1, 1, 0), goes_on)
    assert [row[3].item() for row in rows] == pytest.approx([last, 2 + 0.8 * (1 + 0.9 * last)])


@pytest.mark.parametrize("shape", [[3, 6, 7], [6, 7, 2], [5, 5], [4, 4], [9], [7, 3]])
@pytest.mark.parametrize("players", [1, 3])
def test_any_observation_gets_a_network_that_exports(shape, players):
    cells = 2.0 ** np.random.default_rng(0).integers(5, size=(12, *shape))
    seen = np.column_stack([cells.reshape(12, -1), np.arange(12) % 3]) if players > 1 else cells
    masks = np.ones((12, 7), bool)
    lessons = Lessons(seen.astype(np.float32), masks, masks, np.zeros((12, players)))
    design = Design(shape, players, 8, by_action=shape == [7, 3], states=None).suited_to(lessons)
    student = new_student(design, lessons)
    assert design.has_kinds
    assert to_onnx(student, lessons.observations, ["logits", "value"])
    logits, values = student(torch.as_tensor(lessons.observations))
    assert (logits.shape, values.shape) == ((12, 7), (12, players))
    has_board = any(isinstance(part, torch.nn.Conv2d) for part in student.modules())
    assert has_board == (shape in ([3, 6, 7], [6, 7, 2], [5, 5]))


@pytest.mark.parametrize(
    ("id", "images"),
    [
        ("openspiel/connect_four", [[6, 5, 4, 3, 2, 1, 0]]),
        ("openspiel/tic_tac_toe", [[6, 7, 8, 3, 4, 5, 0, 1, 2], [2, 1, 0, 5, 4, 3, 8, 7, 6]]),
        ("openspiel/hex", []),  # Its board is a rhombus.
    ],
)
def test_mirrors_are_found_by_play(id, images):
    env = wuuct.make(id, **({"board_size": 4} if "hex" in id else {}))
    found = find_mirrors(Problem.of(env, 1, 1), list(env.observe().shape))
    assert [mirror.actions.tolist() for mirror in found] == images
