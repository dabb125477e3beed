import json
import os
import pty
import subprocess
import sys

import imageio.v2 as imageio
import pytest
from PIL import Image

QUICK = ("--simulations", 4, "--workers", 0)
NOISY = """
import wuuct

class Noisy(wuuct.Environment):
    def __init__(self, pay=1.0):
        self.pay, self.moves = float(pay), 0
    def reset(self, seed=None):
        self.moves = 0
    def legal_actions(self):
        return [0, 1] if self.moves < 3 else []
    def step(self, action):
        print("noise")
        self.moves += 1
        return action * self.pay, self.moves == 3
"""


def test_json_has_one_object_an_episode(cli):
    done = cli("play", "atari/boxing", "--json", "--episodes", 2, "--max-moves", 6, "--workers", 2)
    episodes = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(e["seed"], e["moves"], e["score"]) for e in episodes] == [(0, 6, 0), (1, 6, 0)]
    # Two decisions of 250 expansions, each an action held 4 steps.
    assert episodes[0]["env_steps"] == 2 * 250 * 4
    assert episodes[0]["seconds"] > 0
    assert done.stderr == ""


def test_what_an_environment_prints_stays_out_of_the_json(cli, tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    done = cli("play", "noisy.py:Noisy", "--json", "--workers", 1, "-o", "pay=2")
    assert json.loads(done.stdout)["score"] == 6
    assert "noise" in done.stderr


def test_recordings_hold_every_move(cli, tmp_path):
    for name in ("a.gif", "a.mp4"):
        assert cli("play", "atari/freeway", *QUICK, "--max-moves", 9, "--record", name).stdout
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size) == (10, (160, 210))
    with imageio.get_reader(tmp_path / "a.mp4") as video:
        assert video.count_frames() == 10
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.gif", "a.mp4"]


def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "wuuct", "play", "atari/pong", "--max-moves", "8"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    subprocess.run(command, stderr=theirs, env=environment, check=True)
    assert b"move 8  score 0" in os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)


def test_envs_lists_ids(cli):
    assert "atari/boxing" in cli("envs", "box").stdout.splitlines()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["atari/boxng"], "Did you mean atari/boxing?"),
        (["atari/pong", "--simulations", "0"], "simulations must be a whole number of at least 1"),
        (["atari/pong", "--simulations", "many"], "--simulations"),
        (["atari/pong", "--set", "discount=2"], "at most 1"),
        (["atari/pong", "-o", "stiky=0.1"], "Its options: observation, sticky"),
        (["atari/pong", "--record", "a.avi"], ".gif or .mp4"),
        (["atari/pong", "--record", "no/a.gif"], "make the folder"),
        (["noisy.py:Noisy", "-o", "pay=x\x1b[2J"], "ValueError"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, arguments, message):
    (tmp_path / "noisy.py").write_text(NOISY)
    done = cli("play", *arguments)
    assert done.returncode != 0
    assert done.stdout == ""
    (line,) = done.stderr.splitlines()
    assert message in line
    assert line.isprintable()
