"""A board as a picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct_envs.tap import board as cells

_CELL = 36
_HEADER = 36
_BACKGROUND = (30, 32, 44)
_WHITE = (245, 245, 245)
_FILLS = {
    **dict(
        zip(
            "rgbyp",
            [(226, 74, 74), (82, 184, 96), (72, 128, 232), (240, 204, 64), (168, 96, 212)],
            strict=True,
        )
    ),
    "X": (140, 96, 56),
    "S": (120, 124, 132),
    "C": (244, 148, 52),
    "O": (250, 160, 200),
}
_PROP_FILL = (16, 16, 20)


def picture(board: bytes, status: str) -> NDArray[np.uint8]:
    import cv2

    side = _CELL * cells.SIDE
    image: Any = np.full((_HEADER + side, side, 3), _BACKGROUND, np.uint8)
    font = cv2.FONT_HERSHEY_SIMPLEX

    def write(text: str, x: int, y: int, scale: float) -> None:
        (width, height), _ = cv2.getTextSize(text, font, scale, 1)
        cv2.putText(
            image, text, (x - width // 2, y + height // 2), font, scale, _WHITE, 1, cv2.LINE_AA
        )

    write(
        status,
        side // 2,
        _HEADER // 2,
        min(0.5, (side - 12) / cv2.getTextSize(status, font, 1, 1)[0][0]),
    )
    for row, symbols in enumerate(cells.to_rows(board)):
        for column, symbol in enumerate(symbols):
            x, y = column * _CELL + _CELL // 2, _HEADER + row * _CELL + _CELL // 2
            reach, fill = _CELL // 2 - 2, _FILLS.get(symbol, _PROP_FILL)
            if symbol in "OC":
                cv2.circle(image, (x, y), reach, fill, -1, cv2.LINE_AA)
            elif symbol != ".":
                cv2.rectangle(image, (x - reach, y - reach), (x + reach, y + reach), fill, -1)
            if symbol not in "rgbyp.O":
                write(symbol, x, y, 0.7)
    return np.asarray(image)
