"""An observation as a policy needs it."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from wuuct import InvalidEnvironmentError

_COMPOSITE = (spaces.Tuple, spaces.Dict, spaces.OneOf, spaces.Graph, spaces.Sequence)


def as_array(name: str, space: spaces.Space[Any], observation: Any) -> NDArray[Any]:
    try:
        if isinstance(space, _COMPOSITE):
            observation = spaces.flatten(space, observation)
        if (array := np.asarray(observation)).dtype.kind not in "biuf":
            raise TypeError
    except (NotImplementedError, TypeError, ValueError):
        raise InvalidEnvironmentError(
            f"a policy needs an array, and {name} observes {space!s:.80}: "
            "wrap it so that it gives one, as FilterObservation and FlattenObservation do"
        ) from None
    return array
