"""Telling what each output of a model means."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import ConfigError, PolicyError

BY_ACTION = ("logits", "probabilities", "q")
ROLES = (*BY_ACTION, "action", "value", "ignore")

_NAMES = {
    "logits": r"logit|log_?(prob|pi|softmax)",
    "q": r"(^|[^a-z])q(s|_?val\w*)?($|[^a-z])|action_?val",
    "probabilities": r"prob|softmax",
}
_OPTION = "say what they are with the outputs option, as in outputs='logits,value' or outputs='q'"


def parse_roles(outputs: str | Sequence[str]) -> list[str]:
    words = outputs.split(",") if isinstance(outputs, str) else list(outputs)
    roles = [str(word).strip().lower() for word in words]
    if unknown := [role for role in roles if role not in ROLES]:
        raise ConfigError(f"outputs takes a list of {', '.join(ROLES)}, not {unknown[0]!r}")
    return roles


def infer_roles(names: list[str], samples: list[NDArray[Any]], source: str) -> list[str]:
    """From the outputs' types, sizes and names. Refuses where the file cannot tell."""
    names = [name.lower() for name in names]
    roles = ["ignore"] * len(names)
    single = [i for i, sample in enumerate(samples) if sample.size == 1]
    wide = [i for i in range(len(names)) if i not in single]
    chosen = [i for i in single if samples[i].dtype.kind in "iu"]
    scalars = [i for i in single if i not in chosen and not re.search("log_?p|entropy", names[i])]
    if not (chosen or wide):
        # An action cast to float is no value.
        chosen = [i for i in scalars if re.fullmatch("actions?", names[i])]
        scalars = [i for i in scalars if i not in chosen]
    if len(scalars) > 1:
        named = [i for i in scalars if "val" in names[i]]
        # Stable-Baselines3 exports (actions, values, log_prob), often with no names.
        scalars = named or ([1] if chosen == [0] and scalars == [1, 2] else scalars)
    if max(map(len, (wide, chosen, scalars))) > 1:
        raise PolicyError(
            f"{source} has several outputs of one kind ({', '.join(names)}): {_OPTION}"
        )
    for index in scalars:
        roles[index] = "value"
    for index in wide:
        roles[index] = _by_action_role(names[index], samples[index], bool(scalars), source)
    for index in () if wide else chosen:
        roles[index] = "action"
    return roles


def continuous_roles(
    given: list[str] | None, names: list[str], samples: list[NDArray[Any]], size: int, source: str
) -> list[str]:
    """For actions of `size` numbers: an action, a value or both."""
    roles = given or [_continuous_role(name.lower()) for name in names]
    if not given and "action" not in roles:
        sizes = [sample.size for sample in samples]
        if sizes in ([size], [size, 1, 1]) and roles != ["value"]:
            # Stable-Baselines3 exports the action alone, or (actions, values, log_prob).
            roles = ["action", "value", "ignore"][: len(sizes)]
    used = [role for role in roles if role != "ignore"]
    if len(roles) != len(samples) or sorted(used) not in (
        ["action"],
        ["value"],
        ["action", "value"],
    ):
        raise PolicyError(
            f"for continuous actions, {source} needs one action, one value or both, and has "
            f"{', '.join(names)}: say what they are, as in outputs='action,value'"
        )
    for role, sample in zip(roles, samples, strict=True):
        if role != "ignore" and sample.size != (expected := size if role == "action" else 1):
            raise PolicyError(
                f"expected {expected} numbers for {role} from {source}, and found {sample.size}: "
                "use a model made for this environment's actions"
            )
    return roles


def _continuous_role(name: str) -> str:
    if "val" in name:
        return "value"
    return "action" if re.search("action|mean|^mu$", name) and "log" not in name else "ignore"


def _by_action_role(name: str, sample: NDArray[Any], has_value: bool, source: str) -> str:
    if sample.dtype.kind != "f" or (re.fullmatch("actions?", name) and has_value):
        raise PolicyError(
            f"the output {name!r} of {source} may hold actions, not logits: {_OPTION}"
        )
    for role, pattern in _NAMES.items():
        if re.search(pattern, name):
            return role
    if sample.min() >= 0 and abs(sample.sum(dtype=float) - 1) < 1e-3:
        return "probabilities"
    if has_value:
        return "logits"
    raise PolicyError(f"the output {name!r} of {source} may be logits or Q-values: {_OPTION}")


def check_roles(roles: list[str], samples: list[NDArray[Any]], actions: int, source: str) -> None:
    if len(roles) != len(samples):
        raise PolicyError(f"outputs must name all {len(samples)} of {source}, not {len(roles)}")
    used = [
        "prior" if role in (*BY_ACTION, "action") else role for role in roles if role != "ignore"
    ]
    if not used or len(used) > len(set(used)):
        raise PolicyError(
            f"{source} needs one prior, one value or both, and has {roles}: {_OPTION}"
        )
    for role, sample in zip(roles, samples, strict=True):
        expected = actions if role in BY_ACTION else 1
        if role != "ignore" and sample.size != expected:
            raise PolicyError(
                f"expected {expected} numbers for {role} from {source}, and found {sample.size}: "
                "use a model made for this environment's actions"
            )
        if role != "ignore" and np.isnan(sample).any():
            raise PolicyError(f"expected numbers for {role} from {source}, and found NaN")
