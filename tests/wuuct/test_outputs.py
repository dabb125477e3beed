"""What commands write: a failure keeps the old file, and a stale result is not reused."""

import resource
import subprocess
import sys

import pytest

from tests.wuuct.test_experiments import QUICK

LEVEL = 'taps = 2\nboard = """\n????\n????\n"""\n[goals]\nred = 9\n'
COMPARE = ("--algorithm", "wu-uct", "--parallelism", 1, "--episodes", 2, *QUICK)


@pytest.mark.parametrize(
    "line",
    [
        "play tap/level-01 --no-search --record mine.mp4",
        "play tap/level-01 --no-search --record mine.gif",
        "play tap/level-01 --simulations 2 --workers 0 --report mine.html",
        "passrate features tap/level-01 --bot 0 --plays 90 --workers 0 --output mine.json",
        "compare tap/level-01 --workers 0 --simulations 2 --output mine.jsonl",
    ],
)
def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, line):
    path = tmp_path / line.split()[-1]
    if is_replaced := "--output" not in line:
        path.write_text("old")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "wuuct", *line.split()],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"wuuct: cannot write {path.name} (")
    assert set(tmp_path.iterdir()) <= {path}
    assert not is_replaced or path.read_text() == "old"


def test_compare_plays_an_edited_level_again_and_prints_its_name_as_text(cli, tmp_path):
    (level := tmp_path / "\x1b[31mred.toml").write_text(LEVEL)
    done = cli("compare", level.name, *COMPARE, "--plot", "p.png")
    assert (done.returncode, "\x1b" in done.stdout + done.stderr) == (0, False)
    assert "2 of 2 episodes were taken" in cli("compare", level.name, *COMPARE).stderr
    level.write_text(LEVEL.replace("9", "3"))
    assert cli("compare", level.name, *COMPARE).stderr == ""


def test_compare_follows_code_but_not_comments_or_the_order_of_sets(cli, tmp_path):
    code = """import wuuct
class Game(wuuct.Environment):
    def reset(self, seed=None):
        self.left = {"a", "b", "c", "d"}
    def legal_actions(self):
        return sorted(self.left)
    def step(self, action):
        self.left = self.left - {action}
        return 1, False
"""
    reused = []
    for text in (
        code,
        code.replace("        return 1", "        # Pay.\n        return 1"),
        code.replace("1,", "2,"),
    ):
        (tmp_path / "game.py").write_text(text)
        reused.append("were taken" in cli("compare", "game.py:Game", *COMPARE).stderr)
    assert reused == [False, True, False]
