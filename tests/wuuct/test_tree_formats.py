import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import wuuct
from tests.toys import Bandit, Chain

HOSTILE = '<script>"\\N&lt;\x1b[2J'


class Named(Bandit):
    def __init__(self, names):
        super().__init__(range(len(names)))
        self.names = names

    def legal_actions(self):
        return [] if self.over else self.names

    def step(self, action):
        return super().step(self.names.index(action))


def tree_of(env, simulations, **settings):
    config = wuuct.SearchConfig(simulations=simulations, discount=1, seed=0, **settings)
    return wuuct.search(env, config, workers=0).tree


def test_a_tree_prints_as_an_outline():
    assert str(tree_of(Chain(), 3)).splitlines() == [
        "root  N=3 V=1",
        "└─ go  N=3 V=1",
        "   └─ go  N=2 V=1",
    ]
    assert tree_of(Named(["a", "b", "c", "d"]), 4).to_text(max_children=2).splitlines() == [
        "root  N=4 V=1.5",
        "├─ d  N=1 V=3",
        "├─ c  N=1 V=2",
        "└─ … 2 more",
    ]
    with pytest.raises(wuuct.ConfigError, match="max_children"):
        tree_of(Chain(), 1).to_text(max_children=0)


def test_json_is_the_first_format():
    sample = Path(__file__).parent / "samples" / "tree-format-1.json"
    tree = tree_of(Named([(0, np.int64(1)), "left", frozenset([2])]), 3)
    written, stored = json.loads(tree.to_json()), json.loads(sample.read_text())
    written["nodes"].sort(key=lambda node: (-node["visits"], -node["value"]))
    assert written == stored


def test_an_actions_name_stays_text_in_a_terminal_and_a_notebook():
    tree = tree_of(Named([HOSTILE]), 1)
    shown = HOSTILE.replace("\x1b", "\\x1b")
    assert shown in str(tree)
    page = ElementTree.fromstring(tree._repr_html_().replace(" open ", ' open="" '))
    assert [name.text for name in page.iter("b")] == ["root", shown]


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_the_tree_with_its_names():
    source = tree_of(Named([HOSTILE, "plain"]), 2).to_dot()
    drawing = subprocess.check_output(["dot", "-Tsvg"], input=source, text=True)
    texts = [each.text for each in ElementTree.fromstring(drawing).findall(".//{*}text")]
    assert {"root", "plain", HOSTILE.replace("\x1b", "\\x1b"), "N=2 V=0.5"} <= set(texts)
    assert drawing.count('class="edge"') == 2
