"""The board, and sets of its cells.

A board is bytes, column after column from the top, with a hole after each column. A set of cells
is an integer with one byte for each cell, so that neighbours are found by shifts, and a set comes
from a board by `bytes.translate`. That keeps a step's inner loops in C.
"""

from collections.abc import Iterator
from functools import cache
from typing import TypeAlias

SIDE = 9
STRIDE = SIDE + 1
LENGTH = SIDE * STRIDE

COLOURS = b"rgbyp"
HOLE, ANY_COLOUR, EMPTY = b".?\0"
BALLOON, CAT, CRATE, STONE = b"OCXS"
ROW_ROCKET, COLUMN_ROCKET, BOMB = PROPS = b"-|*"
FIXED = bytes((HOLE, CRATE))
SYMBOLS = COLOURS + PROPS + bytes((HOLE, ANY_COLOUR, BALLOON, CAT, CRATE, STONE))

GOAL_SYMBOLS = {
    **dict(zip(("red", "green", "blue", "yellow", "purple"), COLOURS, strict=True)),
    "balloon": BALLOON,
    "cat": CAT,
    "crate": CRATE,
    "stone": STONE,
}

Cells: TypeAlias = int

_DOWN, _RIGHT = 8, 8 * STRIDE
_COLUMN = int.from_bytes(b"\1" * SIDE, "little")
_ROW = sum(1 << _RIGHT * column for column in range(SIDE))
_ALL = _COLUMN * _ROW
COLUMNS = tuple(_COLUMN << _RIGHT * column for column in range(SIDE))
POSITIONS = tuple((index % STRIDE, index // STRIDE) for index in range(LENGTH))


def index_of(row: int, column: int) -> int:
    return column * STRIDE + row


def cell(index: int) -> Cells:
    return 1 << 8 * index


@cache
def _indicator(symbols: bytes) -> bytes:
    return bytes(value in symbols for value in range(256))


def cells_of(board: bytes, symbols: bytes) -> Cells:
    return int.from_bytes(board.translate(_indicator(symbols)), "little")


def indexes(cells: Cells) -> Iterator[int]:
    while cells:
        lowest = cells & -cells
        yield lowest.bit_length() >> 3
        cells ^= lowest


def around(cells: Cells) -> Cells:
    """The cells beside these. It may spill past the board, so intersect it with something."""
    return cells << _DOWN | cells >> _DOWN | cells << _RIGHT | cells >> _RIGHT


def groups(board: bytes) -> dict[int, Cells]:
    """All that can be tapped, by its first cell: groups of two or more, and props."""
    found = {}
    for colour in range(len(COLOURS)):
        same = cells_of(board, COLOURS[colour : colour + 1])
        left = same & around(same)
        while left:
            first = group = left & -left
            while True:
                grown = (group << _DOWN | group >> _DOWN | group << _RIGHT | group >> _RIGHT) & left
                grown |= group
                if grown == group:
                    break
                group = grown
            found[first.bit_length() >> 3] = group
            left ^= group
    for index in indexes(cells_of(board, PROPS)):
        found[index] = cell(index)
    return found


def blast(board: bytes, index: int) -> Cells:
    """What the prop at `index` destroys, with the props that it sets off. Cats survive."""
    props, fired, area = cells_of(board, PROPS), 0, cell(index)
    while waiting := area & props & ~fired:
        fired |= waiting
        for prop in indexes(waiting):
            area |= _reach(board[prop], prop)
    return area & ~cells_of(board, bytes((HOLE, CAT)))


@cache
def _reach(prop: int, index: int) -> Cells:
    row, column = POSITIONS[index]
    if prop == ROW_ROCKET:
        return _ROW << _DOWN * row
    if prop == COLUMN_ROCKET:
        return COLUMNS[column]
    near = around(cell(index)) & _ALL
    return (near | around(near)) & _ALL


def below_cats(board: bytes) -> Cells:
    below = 0
    for index in indexes(cells_of(board, bytes((CAT,)))):
        below |= COLUMNS[index // STRIDE] & -cell(index + 1)
    return below


def without(board: bytes, cells: Cells) -> bytearray:
    return bytearray((int.from_bytes(board, "little") & ~(cells * 255)).to_bytes(LENGTH, "little"))


def from_rows(rows: list[bytes]) -> bytes:
    """Rows of up to 9 symbols, from the top left corner."""
    board = bytearray([HOLE]) * LENGTH
    for row, symbols in enumerate(rows):
        for column, symbol in enumerate(symbols):
            board[index_of(row, column)] = symbol
    return bytes(board)


def to_rows(board: bytes) -> list[str]:
    return [board[row::STRIDE].decode() for row in range(SIDE)]
