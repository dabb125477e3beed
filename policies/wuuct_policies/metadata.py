"""What our ONNX files say about themselves."""

import dataclasses
import json
import math
from dataclasses import dataclass, field
from typing import Any, Self

from wuuct import PolicyError, SearchConfig
from wuuct_policies.interface import WITH_PLAYER

KEY = "wuuct"
FORMAT = 2


@dataclass(frozen=True, kw_only=True)
class Metadata:
    env: str
    observation: str
    """`"observe"` for `env.observe()`, `"ram"` for an Atari game's memory, or `WITH_PLAYER`."""
    observation_shape: list[int]
    actions: list[str]
    """The label of the action that each output stands for."""
    frames_per_step: int
    action_repeat: int
    discount: float
    reward_scale: float
    """The value output times this is in the unit of the rewards that it was learned on."""
    rewards_clipped: bool
    outputs: list[str]
    search: dict[str, Any] = field(default_factory=dict)
    """Search settings that suit the model."""
    recipe: list[str] = field(default_factory=list)
    scores: dict[str, list[float]] = field(default_factory=dict)
    """For each player, the scores of its test episodes."""

    def to_json(self) -> str:
        """In the oldest format that can hold it, so that earlier releases read what they can."""
        version = FORMAT if self.observation == WITH_PLAYER else 1
        return json.dumps({"format": version, **dataclasses.asdict(self)})

    @classmethod
    def from_json(cls, text: str, source: str) -> Self:
        try:
            fields: dict[str, Any] = json.loads(text)
            if (version := fields.pop("format")) > FORMAT:
                raise PolicyError(
                    f"{source} has format {version}, and wuuct reads up to {FORMAT}: upgrade it"
                )
            metadata = cls(**fields)
            SearchConfig().replace(**metadata.search)
            if not (0 <= metadata.discount <= 1 and 0 < metadata.reward_scale < math.inf):
                raise ValueError("discount or reward_scale is out of range")
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise PolicyError(
                f"the metadata of {source} is damaged ({error}): export it again"
            ) from error
        return metadata
