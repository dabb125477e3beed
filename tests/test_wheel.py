"""The built package, in an environment that holds only what it declares."""

import json
import os
import shlex
import subprocess
import sys
import sysconfig
import tarfile
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
NEEDS = {
    "analysis": ["compare tap/level-01", "bench tap/level-01 --plot a.png"],
    "box2d": ["play LunarLander-v3"],
    "dask": ["play tap/level-01 --scheduler tcp://127.0.0.1:1"],
    "openspiel": ["play openspiel/connect_four"],
    "pettingzoo": ["play pettingzoo/connect_four_v3"],
    "train": ["train CartPole-v1 --output a.onnx"],
    "video": ["play tap/level-01 --record a.gif", "play tap/level-01 --record a.mp4"],
}


def build(kind, source, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    (built,) = folder.iterdir()
    return built


def link_requirements(distribution, site, linked):
    """Links stand in for downloads: the same packages, without the wait."""
    for requirement in map(Requirement, distribution.requires or ()):
        wanted = requirement.marker is None or requirement.marker.evaluate({"extra": ""})
        if wanted and requirement.name not in linked:
            linked.add(requirement.name)
            found = metadata.distribution(requirement.name)
            for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(found.locate_file(top))
            link_requirements(found, site, linked)


def test_a_wheel_built_from_the_source_archive_plays_and_names_missing_extras(tmp_path):
    with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    wheel = build("wheel", next((tmp_path / "source").iterdir()), tmp_path / "wheel")
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    install = ["--python", home / "bin" / "python", "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    link_requirements(metadata.Distribution.at(next(site.glob("wuuct-*"))), site, set())
    (empty := tmp_path / "empty").mkdir()
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def wuuct(line):
        command = [home / "bin" / "wuuct", *line.split()]
        return subprocess.run(command, cwd=empty, env=clean, capture_output=True, text=True)

    for extra, lines in NEEDS.items():
        for done in map(wuuct, lines):
            (message,) = done.stderr.splitlines()
            assert (done.returncode, f"(the {extra} extra): run " in message) == (1, True)
            command = shlex.split(message.partition("run ")[2])
            assert str(home / "bin" / "python") in " ".join(command)
            assert not Requirement(command[-1]).name.startswith("wuuct")
    assert list(empty.iterdir()) == []
    flags = "--simulations 4 --max-moves 8 --workers 1 --json --report r.html"
    done = wuuct(f"play atari/freeway --policy freeway-pixels {flags}")
    assert (json.loads(done.stdout)["moves"], done.stderr) == (8, "")
    assert '"frame"' in (empty / "r.html").read_text()
