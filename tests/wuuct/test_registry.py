import json
import subprocess
import sys

import pytest

import wuuct
from tests.toys import Bandit, Layers
from wuuct import RegistryError, registry

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "coins"
version = "1"
[project.entry-points."wuuct.envs"]
"coins/pile" = "coins:Pile"
"broken/*" = "coins_missing:FAMILY"
"broken-one" = "coins:Missing"
"""
MODULE = """
import wuuct

@wuuct.register("coins/pile")
class Pile(wuuct.Environment):
    def __init__(self, size=3):
        self.size = self.left = size
    def reset(self, seed=None):
        self.left = self.size
    def legal_actions(self):
        return ["take", "skip"] if self.left else []
    def step(self, action):
        self.left -= 1
        return float(action == "take"), not self.left
"""


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_registration_by_call_decorator_and_reference():
    wuuct.register("my/call", lambda problem=0: Layers(problem))
    wuuct.register("my/lazy", "tests.toys:Layers")

    @wuuct.register("my/class")
    class Mine(Bandit):
        pass

    assert wuuct.make("my/call", problem=3).problem == 3
    assert wuuct.make("my/lazy", depth=2).depth == 2
    assert wuuct.make("tests.toys:Layers", width=5).width == 5
    assert isinstance(wuuct.make("my/class"), Mine)
    assert {"my/call", "my/class", "atari/pong", "CartPole-v1"} <= set(wuuct.env_ids())


@pytest.mark.parametrize("id", ["my/first", "atari/pong", "CartPole-v1"])
def test_a_duplicate_id_is_an_error(id):
    wuuct.register("my/first", Bandit)
    with pytest.raises(RegistryError, match="is taken"):
        wuuct.register(id, Layers)


@pytest.mark.parametrize(
    ("id", "message"),
    [
        ("boxing", "Did you mean .*atari/boxing"),
        ("cartpole-v1", "Did you mean .*CartPole-v1"),
        ("openspiel/connect4", "Did you mean openspiel/connect_four"),
        ("zzzz", "wuuct envs"),
        ("tests.toys:Layer", "Did you mean Layers"),
        ("nowhere:Env", "No module named"),
        ("nowhere.py:Env", "no file nowhere.py"),
    ],
)
def test_unknown_ids(id, message):
    with pytest.raises(RegistryError, match=message):
        wuuct.make(id)


def test_an_installed_package_is_listed_and_plays_beside_broken_plug_ins(
    cli, tmp_path, monkeypatch
):
    project, site = tmp_path / "project", tmp_path / "site"
    (project / "coins").mkdir(parents=True)
    (project / "pyproject.toml").write_text(PROJECT)
    (project / "coins" / "__init__.py").write_text(MODULE)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-build-isolation",
        "--no-deps",
        "--no-index",
    ]
    subprocess.run([*pip, "--target", site, project], check=True, capture_output=True)
    monkeypatch.setenv("PYTHONPATH", str(site))

    listing = cli("envs")
    assert {"coins/pile", "atari/pong"} <= set(listing.stdout.splitlines())
    assert "broken/*" in listing.stderr
    played = cli("play", "coins/pile", "-o", "size=4", "--workers", 1, "--json")
    assert json.loads(played.stdout)["score"] == 4
    assert "does not load" in cli("play", "broken-one").stderr
