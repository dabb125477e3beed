"""A tree as text, JSON, Graphviz and HTML. Nothing here recurses, so depth is no limit."""

import html
import json
import math
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.results import SearchTree
from wuuct.contracts.text import printable
from wuuct.contracts.validation import check_integer

JSON_KIND, JSON_FORMAT = "wuuct tree", 1
MAX_LABEL = 60
_MAX_INDENT = 40


class _Line(NamedTuple):
    node: SearchTree | None
    """None for the line that stands for the children left out."""
    label: str
    depth: int
    is_last: bool


def action_label(action: Action) -> str:
    text = printable(str(action))
    return text if len(text) <= MAX_LABEL else text[: MAX_LABEL - 1] + "…"


def _outline(top: SearchTree, max_depth: int | None, max_children: int | None) -> Iterator[_Line]:
    """Parents first, and the most visited children first."""
    if max_depth is not None:
        check_integer("max_depth", max_depth, 0)
    if max_children is not None:
        check_integer("max_children", max_children, 1)
    stack = [_Line(top, "root" if top.action is None else action_label(top.action), 0, True)]
    while stack:
        yield (line := stack.pop())
        if line.node is None or line.depth == max_depth:
            continue
        children = sorted(line.node.children, key=lambda child: (-child.visits, -child.value))
        shown = children[:max_children]
        below = [_Line(child, action_label(child.action), line.depth + 1, False) for child in shown]
        if hidden := len(children) - len(shown):
            below.append(_Line(None, f"… {hidden} more", line.depth + 1, False))
        stack += [each._replace(is_last=each is below[-1]) for each in reversed(below)]


def _figures(node: SearchTree | None) -> str:
    if node is None:
        return ""
    text = f"N={node.visits:,} {f'O={node.pending} ' if node.pending else ''}V={node.value:.4g}"
    values = node.values
    if len(values) < 2 or (len(values) == 2 and values[0] == -values[1]):
        return text
    return f"{text} ({', '.join(f'{value:.4g}' for value in values)})"


def to_text(top: SearchTree, max_depth: int | None, max_children: int | None) -> str:
    lines, rails = [], list[str]()
    for line in _outline(top, max_depth, max_children):
        prefix = ""
        if line.depth:
            del rails[line.depth - 1 :]
            prefix = "".join(rails[:_MAX_INDENT]) + ("└─ " if line.is_last else "├─ ")
            rails.append("   " if line.is_last else "│  ")
        lines.append(f"{prefix}{line.label}  {_figures(line.node)}".rstrip())
    return "\n".join(lines)


def to_dot(top: SearchTree, max_depth: int | None, max_children: int | None) -> str:
    lines = ["digraph search {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    parents: list[int] = []
    for number, line in enumerate(_outline(top, max_depth, max_children)):
        label = line.label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        shape = ", shape=plaintext" if line.node is None else ""
        lines.append(f'  n{number} [label="{label}\\n{_figures(line.node)}"{shape}];')
        del parents[line.depth :]
        if parents:
            share = line.node.visits / max(1, top.visits) if line.node else 0
            lines.append(f"  n{parents[-1]} -> n{number} [penwidth={0.5 + 4 * share:.2f}];")
        parents.append(number)
    return "\n".join([*lines, "}", ""])


def to_html(top: SearchTree, max_depth: int, max_children: int) -> str:
    """Nested sections that fold, with no script."""
    parts, depth = ['<div style="font-family: monospace">'], 0
    lines = list(_outline(top, max_depth, max_children))
    for line, after in zip(lines, [*lines[1:], None], strict=True):
        parts.append("</details>" * (depth - line.depth))
        share = line.node.visits / max(1, top.visits) if line.node else 0
        text = (
            f'<span style="display: inline-block; width: {math.ceil(60 * share)}px; height: .7em; '
            f'background: #4c8fd6"></span> <b>{html.escape(line.label)}</b> {_figures(line.node)}'
        )
        depth = line.depth
        if after is not None and after.depth > depth:
            start = f'<details{"" if depth else " open"} style="margin-left: 1.2em">'
            parts.append(f'{start}<summary style="display: list-item">{text}</summary>')
            depth += 1
        else:
            parts.append(f'<div style="margin-left: 2.3em">{text}</div>')
    return "".join([*parts, "</details>" * depth, "</div>"])


def to_json(top: SearchTree) -> str:
    rows = [{**row, "action": plain_action(row["action"])} for row in top.to_rows()]
    return json.dumps({"kind": JSON_KIND, "format": JSON_FORMAT, "nodes": rows})


def plain_action(action: Action, nesting: int = 8) -> Any:
    if action is None or isinstance(action, bool | str):
        return action
    if isinstance(action, Integral):
        return int(action)
    if isinstance(action, Real) and math.isfinite(action):
        return float(action)
    if hasattr(action, "tolist") and nesting:
        return plain_action(action.tolist(), nesting - 1)
    if isinstance(action, dict) and nesting:
        return {str(name): plain_action(part, nesting - 1) for name, part in action.items()}
    if isinstance(action, tuple | list) and nesting:
        return [plain_action(part, nesting - 1) for part in action]
    return str(action)
