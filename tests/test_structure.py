"""The direction of imports, and the interface that releases promise to keep."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import wuuct
import wuuct.extend
import wuuct_envs.tap
import wuuct_policies
from wuuct.cli.app import build_app

ROOT = Path(__file__).parents[1]
PINNED = Path(__file__).with_name("public_interface.txt")
RELEASES = Path(__file__).with_name("releases")
PUBLIC_MODULES = (wuuct, wuuct.extend, wuuct.passrate, wuuct_envs.tap, wuuct_policies)

_HELPERS = {"plugins", "registry"}
_BASE = {"errors", "states", "contracts"}
_ENGINE = {*_BASE, "tree", "tasks", "replicas", "workers", "checks", "engine", "planning"}
_TOOLS = {"support", "passrate", "experiments", "report"}
MAY_IMPORT = {
    "errors": set(),
    "states": {"errors"},
    "contracts": _BASE,
    "tree": _BASE,
    "tasks": _BASE,
    "replicas": {*_BASE, "tasks"},
    "workers": {*_BASE, "tasks", "replicas"},
    "checks": {*_BASE, "tasks", "replicas", "workers"},
    "engine": {*_BASE, "tree", "tasks", "workers"},
    **{helper: {*_BASE, *_HELPERS} for helper in _HELPERS},
    "planning": {*_ENGINE, "plugins"},
    **{tool: {*_ENGINE, *_HELPERS, "support"} for tool in _TOOLS},
    "cli": {"", *_ENGINE, *_HELPERS, *_TOOLS},
    "__init__": {"extend", *_ENGINE, *_HELPERS, *_TOOLS},
    "extend": {"cli", *_ENGINE, *_HELPERS, "support"},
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


def test_the_plug_ins_use_only_what_anyone_may():
    public = {"wuuct", *(f"{m.__name__}.{n}" for m in (wuuct, wuuct.extend) for n in m.__all__)}
    engine = "".join(path.read_text() for path in (ROOT / "wuuct").rglob("*.py"))
    hidden = set(re.findall(r"(?<=def )_[a-z]\w+|(?<=self\.)_\w+", engine))
    wrong = []
    for path in (*(ROOT / "envs").rglob("*.py"), *(ROOT / "policies").rglob("*.py")):
        ours = [name for name in imports(path) if name.partition(".")[0] == "wuuct"]
        wrong += [(path.name, name) for name in ours if name not in public]
        reached = re.findall(r"\b(?:planner|result|config|episode)\.(_\w+)", path.read_text())
        wrong += [(path.name, name) for name in reached if name in hidden]
    assert wrong == []


def test_the_base_classes_have_no_hook_that_only_we_can_use():
    for cls in (wuuct.Environment, wuuct.Policy, wuuct.extend.Adapter):
        assert [name for name in vars(cls) if re.match(r"_(?!_|abc_)", name)] == []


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
            if inspect.ismodule(thing):
                yield from (f"  .{member}" for member in thing.__all__)
            if inspect.isclass(thing) and thing.__module__.startswith("wuuct"):
                yield from (f"  {member}" for member in members(thing))
    for title, command in sorted(commands()):
        yield " ".join([title, *(flag for each in command.params for flag in each.opts)])


def test_the_public_interface_is_pinned():
    """A change here must keep old programs working. To pin it: python -m tests.test_structure"""
    assert list(interface()) == PINNED.read_text().splitlines()


def promises(lines):
    """Each name with its signature or None, and each flag. Members go under their class."""
    found, owner = {}, ""
    for line in lines:
        if line.startswith("wuuct "):
            command, *_ = re.split(r" (?=--)", line)
            found |= dict.fromkeys((command, flag) for flag in ["", *re.findall(r" (-\S+)", line)])
            continue
        name, bracket, rest = line.partition("(")
        owner = owner if line.startswith(" ") else name
        found[owner, name] = (
            ast.parse(f"def f({as_python(rest)}: ...").body[0].args if bracket else None
        )
    return found


def as_python(parameters):
    return re.sub(r"<[^<>]*>", "...", parameters)


def accepts_every_call(new, old):
    def defaults(args):
        positional = [each.arg for each in (*args.posonlyargs, *args.args)]
        values = [None] * (len(positional) - len(args.defaults)) + args.defaults + args.kw_defaults
        names = positional + [each.arg for each in args.kwonlyargs]
        return positional, {n: v and ast.unparse(v) for n, v in zip(names, values, strict=True)}

    (order, now), (old_order, before) = defaults(new), defaults(old)
    return (
        order[: len(old_order)] == old_order
        and all(name in now and value in (None, now[name]) for name, value in before.items())
        and all(value for name, value in now.items() if name not in before)
        and all(getattr(new, rest) or not getattr(old, rest) for rest in ("vararg", "kwarg"))
    )


def broken(release, today):
    now = promises(today)
    return [
        key
        for key, old in promises(release).items()
        if key not in now or (old and not (now[key] and accepts_every_call(now[key], old)))
    ]


@pytest.mark.parametrize(
    "pinned", sorted(RELEASES.glob("*/interface.txt")), ids=lambda p: p.parent.name
)
def test_what_a_release_pinned_still_holds(pinned):
    assert broken(pinned.read_text().splitlines(), interface()) == []


@pytest.mark.parametrize(
    ("today", "is_break"),
    [
        ("m.f(a, b=1, c=2, *, d=3)", False),
        ("m.f(a, c=2, b=1)", True),
        ("m.f(a, b=2)", True),
        ("m.f(a, b=1, *, c)", True),
        ("m.g(a, b=1)", True),
    ],
)
def test_a_break_is_told_from_an_addition(today, is_break):
    assert bool(broken(["m.f(a, b=1)"], [today])) == is_break
    assert broken(["wuuct play id --seed --json"], ["wuuct play id --new --json"])


def test_every_public_name_setting_and_flag_is_documented():
    def page(name):
        return (ROOT / "docs" / name).read_text()

    names = [name for each in PUBLIC_MODULES if each is not wuuct.extend for name in each.__all__]
    hooks = [name for name in vars(wuuct.Environment) if not name.startswith("_")]
    flags = [each.opts[0] for _, c in commands() for each in c.params if each.opts[0][0] == "-"]
    wanted = {
        "python.md": names,
        "extend.md": [
            *wuuct.extend.__all__,
            *wuuct.extend.options.__all__,
            *(name for name in vars(wuuct.extend.Adapter) if not name.startswith("_")),
        ],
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
