"""LeafP: expand one leaf, simulate it on every worker, and wait for all."""

from typing import Any

from wuuct.planning.search import Search
from wuuct.tree.selection import select
from wuuct.tree.store import END, STATE
from wuuct.tree.updates import incomplete_update


class LeafParallel(Search):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._simulates_after_expanding = False
        self._copies = 0

    def _start_simulations(self) -> None:
        if not self._in_flight() and (slots := self._free_slots()) > 0:
            self._copies = slots - 1
            self._start(select(self._tree, self._config, self._rng))

    def _send(self, path: list[int]) -> None:
        super()._send(path)
        if self._tree.kind[path[-1]] in (STATE, END):
            for _ in range(self._copies):
                incomplete_update(self._tree, path)
                super()._send(path)
