"""Install the lowest versions that pyproject.toml allows, and run the main jobs on them.

It takes minutes and the network, so `make test` leaves it out: python -m tests.floors [EXTRA...]
"""

import shlex
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
FEW = "--simulations 4 --max-moves 4"
JOBS = {
    "": [
        "envs",
        "check CartPole-v1",
        "solve FrozenLake-v1 -o is_slippery=false --seconds 1",
        f"play Taxi-v4 {FEW} --workers 1",
        f"play atari/freeway --policy freeway-pixels {FEW} --workers 1 --report a.html",
        f"play ALE/Pong-v5 {FEW} --workers 0",
        "passrate features tap/level-01 --plays 2 --bot 0 --bot 2 --output a.json",
        "play tap/level-01 --policy tap --set rollout_steps=0 --max-moves 2",
    ],
    "analysis": [f"compare tap/level-01 {FEW} --episodes 2 --workers 0 --plot a.png"],
    "box2d": [f"play LunarLander-v3 {FEW} --workers 0"],
    "openspiel": [f"play openspiel/connect_four {FEW} --workers 1"],
    "pettingzoo": [f"play pettingzoo/connect_four {FEW} --workers 1"],
    "train": ["train CartPole-v1 --steps 2048 --output a.onnx"],
    "video": [f"play tap/level-01 {FEW} --record a.{kind}" for kind in ("gif", "mp4")],
}


def main(extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [project["dependencies"], *(project["optional-dependencies"][e] for e in extras)]
    floors = [each.replace(">=", "==") for group in wanted for each in group]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(home := Path(folder, "venv"), with_pip=True)
        install = [home / "bin" / "python", "-m", "pip", "install", "-q", "--no-compile"]
        subprocess.run([*install, ROOT, *floors], check=True)
        failures = 0
        for job in (job for extra in ("", *extras) for job in JOBS.get(extra, ())):
            command = [home / "bin" / "wuuct", *shlex.split(job)]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            print("FAILED" if done.returncode else "ok", job, done.stderr[-600:], flush=True)
            failures += bool(done.returncode)
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["analysis", "box2d", "openspiel", "pettingzoo", "video"]))
