"""What the report keeps of a play. However long that is, it keeps a bounded, even sample."""

import base64
import json
import logging
from typing import Any

from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.results import Move, SearchResult, SearchTree
from wuuct.contracts.sampling import is_same
from wuuct.contracts.text import printable
from wuuct.errors import MissingExtraError
from wuuct.planning.episode import Step
from wuuct.tree.formats import action_label

MAX_DECISIONS = 400
MAX_BYTES = 2 * 2**20
MAX_POINTS = 2000
MAX_ACTIONS = 24
MAX_LINE = 12
MAX_TEXT = 4000
FRAME_SIDE = 480


class _Sample:
    """Every item; once they are too many or too large, every second, then every fourth."""

    def __init__(self, max_items: int) -> None:
        self.items: list[Any] = []
        self.offered = 0
        self._max_items = max_items
        self._sizes: list[int] = []
        self._stride = 1

    def wants_next(self) -> bool:
        self.offered += 1
        return (self.offered - 1) % self._stride == 0

    def add(self, item: object) -> None:
        self.items.append(item)
        self._sizes.append(len(json.dumps(item)))
        if len(self.items) > self._max_items or sum(self._sizes) > MAX_BYTES:
            del self.items[1::2], self._sizes[1::2]
            self._stride *= 2


class Collector:
    """Call `start` after each reset, and `add` after each move."""

    def __init__(self, env: Environment) -> None:
        self.moves = 0
        self._env = env
        self._episodes = 0
        self._decisions = _Sample(MAX_DECISIONS)
        self._points = _Sample(MAX_POINTS)
        self._last: dict[str, Any] = {}
        self._score = 0.0
        self._scores: tuple[float, ...] = ()
        self._draws = True
        self._before: tuple[Any, str | None] = (None, None)

    def start(self) -> None:
        self._episodes += 1
        self._score, self._scores = 0.0, ()
        self._before = self._look()

    def add(self, move: Move | Step) -> None:
        if not move.held and self._decisions.wants_next():
            entry = {**self._place(move.number - 1), "action": self._name(move.action)}
            if isinstance(move, Move):
                entry |= self._evidence(move.result)
            self._decisions.add(entry | _picture(*self._before))
        self.moves += 1
        self._score, self._scores = move.score, _by_player(move.scores)
        self._last = self._place(move.number)
        if self._points.wants_next():
            self._points.add([self.moves, move.score])
        self._before = self._look()

    def content(self) -> dict[str, Any]:
        return {
            "title": printable(self._env.display_name()),
            "episodes": self._episodes,
            "moves": self.moves,
            "decisions": self._decisions.offered,
            "steps": [*self._decisions.items, self._last | _picture(*self._before)],
            "scores": [[0, 0], *self._points.items, [self.moves, self._last["score"]]],
        }

    def _place(self, move: int) -> dict[str, Any]:
        place = {"at": self.moves, "episode": self._episodes, "move": move, "score": self._score}
        return {**place, "scores": self._scores} if self._scores else place

    def _look(self) -> tuple[Any, str | None]:
        try:
            frame = self._env.render() if self._draws else None
        except MissingExtraError as error:
            logging.getLogger("wuuct").warning("The report will have no frames: %s", error)
            frame, self._draws = None, False
        # An environment may draw its next frame into the same array.
        return (None, self._env.render_text()) if frame is None else (frame.copy(), None)

    def _name(self, action: Action) -> str:
        return action_label(self._env.action_name(action))

    def _evidence(self, result: SearchResult) -> dict[str, Any]:
        ranked = sorted(
            result.actions.items(),
            key=lambda item: (not is_same(item[0], result.action), -item[1].visits, -item[1].value),
        )
        line = (
            _likeliest_line(result)
            if self._env.stochastic
            else result.line[:: result.repeat][:MAX_LINE]
        )
        return {
            "actions": [
                [self._name(a), s.visits, s.value, *_by_player(s.values)]
                for a, s in ranked[:MAX_ACTIONS]
            ],
            "more": max(0, len(ranked) - MAX_ACTIONS),
            "line": [self._name(action) for action in line],
            "simulations": result.simulations,
            "seconds": result.stats.seconds,
            "occupancy": result.stats.occupancy,
        }


def _by_player(values: tuple[float, ...]) -> tuple[float, ...]:
    """Nothing where one number says it all."""
    return values if len(values) > 2 or (len(values) == 2 and values[0] != -values[1]) else ()


def _likeliest_line(result: SearchResult) -> list[Action]:
    """On past each chance, where `result.line` stops. An action's children are its outcomes."""
    line = [result.action]
    node = next(
        (child for child in result.tree.children if is_same(child.action, result.action)), None
    )
    while node is not None and len(line) < MAX_LINE:
        outcome = _most_visited(node)
        if (node := outcome and _most_visited(outcome)) is not None:
            line.append(node.action)
    return line


def _most_visited(node: SearchTree) -> SearchTree | None:
    return max(node.children, key=lambda child: (child.visits, child.value), default=None)


def _picture(frame: Any, text: str | None) -> dict[str, str]:
    if frame is None:
        lines = str(text or "")[:MAX_TEXT].splitlines()
        return {"text": "\n".join(map(printable, lines))} if lines else {}
    import cv2

    frame = frame.astype("uint8")
    if (scale := FRAME_SIDE / max(frame.shape[:2])) < 1:
        size = [max(1, round(scale * side)) for side in frame.shape[1::-1]]
        frame = cv2.resize(frame, size, interpolation=cv2.INTER_AREA)
    if frame.ndim == 3:
        frame = frame[:, :, 2::-1]
    _, data = cv2.imencode(".png", frame, [cv2.IMWRITE_PNG_COMPRESSION, 6])
    return {"frame": base64.b64encode(data.tobytes()).decode()}
