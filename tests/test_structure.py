"""The direction of imports, and the interface that releases promise to keep."""

import ast
import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import typer

import wuuct
import wuuct_envs.tap
import wuuct_policies
from wuuct.cli.app import build_app

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_interface.txt")
PUBLIC_MODULES = (wuuct, wuuct.passrate, wuuct_envs.tap, wuuct_policies)

_HELPERS = {"files", "textfiles", "plotting", "plugins", "registry"}
_BASE = {"errors", "states", "contracts"}
_ENGINE = {*_BASE, "tree", "tasks", "workers", "checks", "planning"}
_TOOLS = {"checker", "unaided", "fingerprints", "passrate", "experiments", "report"}
MAY_IMPORT = {
    "errors": set(),
    "states": {"errors"},
    "contracts": _BASE,
    "tree": _BASE,
    "tasks": _BASE,
    "workers": {*_BASE, "tasks"},
    "checks": {*_BASE, "tasks", "workers"},
    **{helper: {*_BASE, *_HELPERS} for helper in _HELPERS},
    "planning": {*_ENGINE, "plugins"},
    **{tool: {*_ENGINE, *_HELPERS, "unaided", "fingerprints"} for tool in _TOOLS},
    "cli": {"", *_ENGINE, *_HELPERS, *_TOOLS},
    "__init__": {*_ENGINE, *_HELPERS, *_TOOLS},
    "__main__": {"cli"},
}
NO_INPUT_OR_OUTPUT = {"asyncio", "multiprocessing", "concurrent", "socket", "threading"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    wrong = []
    for path in (ROOT / "wuuct").rglob("*.py"):
        layer = path.relative_to(ROOT / "wuuct").with_suffix("").parts[0]
        for name in imports(path):
            package, target, *_ = *name.split("."), ""
            if (
                package in ("wuuct_envs", "wuuct_policies")
                or (package == "wuuct" and target not in {layer, *MAY_IMPORT[layer]})
                or (layer in ("contracts", "tree") and package in NO_INPUT_OR_OUTPUT)
            ):
                wrong.append((str(path), name))
    for folder, other in (("envs", "wuuct_policies"), ("policies", "wuuct_envs")):
        for path in (ROOT / folder).rglob("*.py"):
            wrong += [(str(path), name) for name in imports(path) if name.startswith(other)]
    assert wrong == []


def commands(group=None, prefix="wuuct"):
    group = group or typer.main.get_command(build_app(["--help"]))
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def parameters(function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(cls):
    if issubclass(cls, Exception):
        yield f"is {', '.join(base.__name__ for base in cls.__bases__)}"
        return
    if "__init__" in vars(cls) and not getattr(cls, "_is_protocol", False):
        yield parameters(cls)
    fields = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else ()
    for name in sorted(vars(cls)):
        if not name.startswith("_") and name not in fields:
            member = getattr(cls, name)
            yield f".{name}{parameters(member) if callable(member) else ''}"


def interface():
    for module in PUBLIC_MODULES:
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}.{name}"
            yield title + (parameters(thing) if inspect.isfunction(thing) else "")
            if inspect.isclass(thing) and thing.__module__.startswith("wuuct"):
                yield from (f"  {member}" for member in members(thing))
    for title, command in sorted(commands()):
        yield " ".join([title, *(flag for each in command.params for flag in each.opts)])


def test_the_public_interface_is_pinned():
    """A change here must keep old programs working. To pin it: python -m tests.test_structure"""
    assert list(interface()) == PINNED.read_text().splitlines()


def test_every_public_name_setting_and_flag_is_documented():
    def page(name):
        return (ROOT / "docs" / name).read_text()

    names = [name for module in PUBLIC_MODULES for name in module.__all__]
    hooks = [name for name in vars(wuuct.Environment) if not name.startswith("_")]
    flags = [each.opts[0] for _, c in commands() for each in c.params if each.opts[0][0] == "-"]
    wanted = {
        "python.md": names,
        "environments.md": hooks,
        "settings.md": [field.name for field in dataclasses.fields(wuuct.SearchConfig)],
        "commands.md": flags + [title for title, _ in commands()],
    }
    assert [(p, n) for p, words in wanted.items() for n in words if f"`{n}" not in page(p)] == []


def test_a_flag_has_one_meaning():
    """Commands that try several values take a list of them; nothing else may differ."""
    meanings = {}
    for _, command in commands():
        for each in command.params:
            if each.opts[0].startswith("--") and not (each.metavar or "").endswith(",..."):
                meanings.setdefault(each.opts[0], set()).add((each.is_flag, each.help))
    assert {flag: found for flag, found in meanings.items() if len(found) > 1} == {}


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wuuct", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "rich", "gymnasium", "ale_py", "onnxruntime", "scipy", "torch"}
    assert all(title.split()[1] in done.stdout for title, _ in commands())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()))
