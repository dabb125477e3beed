"""Telling what each output of a model means."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wuuct import ConfigError, PolicyError

BY_ACTION = ("logits", "probabilities", "q")
ROLES = (*BY_ACTION, "action", "value", "values", "ignore")

_NAMES = {
    "logits": r"logit|log_?(prob|pi|softmax)",
    "q": r"(^|[^a-z])q(s|_?val\w*)?($|[^a-z])|action_?val",
    "probabilities": r"prob|softmax",
}
_VALUE = r"val|critic|return|(^|[^a-z])vf?($|[^a-z])"
_NO_VALUE = (
    r"prob|logit|action|actor|policy|sigmoid|softmax|label|class|reward|cost|done|termin|advantage"
    r"|std|sigma|variance|uncertain|confidence|(^|[^a-z])(pi?|mu)($|[^a-z])"
)
_OPTION = "say what they are with the outputs option, as in outputs='logits,value' or outputs='q'"


def parse_roles(outputs: str | Sequence[str]) -> list[str]:
    words = outputs.split(",") if isinstance(outputs, str) else list(outputs)
    roles = [str(word).strip().lower() for word in words]
    if unknown := [role for role in roles if role not in ROLES]:
        raise ConfigError(f"outputs takes a list of {', '.join(ROLES)}, not {unknown[0]!r}")
    return roles


def as_numbers(output: Any, places: Mapping[str, int], source: str) -> NDArray[Any]:
    """An output as an array: empty if it holds no numbers. Classifiers give a mapping a state."""
    if isinstance(output, list) and output and isinstance(output[0], dict):
        numbers = np.zeros((len(output), len(places)))
        for row, by_class in zip(numbers, output, strict=True):
            for name, number in by_class.items():
                if (place := places.get(repr(name), places.get(name))) is None:
                    raise PolicyError(
                        f"the class {name!r:.40} of {source} is none of the actions "
                        f"{', '.join(places):.80}: use a model made for this environment's actions"
                    )
                row[place] = number
        return numbers
    is_numeric = isinstance(output, np.ndarray) and output.dtype.kind in "biuf"
    return output if is_numeric else np.empty(0)


def guessed(names: list[str], samples: list[NDArray[Any]], roles: list[str]) -> list[str]:
    """Those of the inferred roles that neither a name nor a type vouches for."""
    patterns = {**_NAMES, "value": _VALUE, "action": "act|mean|^mu$"}
    return [
        f"{name!r} for the {role}"
        for name, sample, role in zip(names, samples, roles, strict=True)
        if role != "ignore"
        and sample.dtype.kind == "f"
        and (
            not re.search(patterns[role], name.lower())
            or (role != "probabilities" and _sums_to_1(sample))
        )
    ]


def _sums_to_1(sample: NDArray[Any]) -> bool:
    return bool(sample.size > 1 and sample.min() >= 0 and abs(sample.sum(dtype=float) - 1) < 1e-3)


def infer_roles(names: list[str], samples: list[NDArray[Any]], source: str) -> list[str]:
    """From the outputs' types, sizes and names. Refuses where the file cannot tell."""
    names = [name.lower() for name in names]
    roles = ["ignore"] * len(names)
    single = [i for i, sample in enumerate(samples) if sample.size == 1]
    wide = [i for i, sample in enumerate(samples) if sample.size > 1]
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
        name = names[index]
        if samples[index].dtype.kind == "b" or (re.search(_NO_VALUE, name) and "val" not in name):
            raise PolicyError(
                f"the output {name!r} of {source} is one number, and does not look like a value: "
                f"export a probability for each action, or {_OPTION}"
            )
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
    if _sums_to_1(sample):
        return "probabilities"
    if has_value and not re.search("val|hidden|state|feature|embed|latent", name):
        return "logits"
    raise PolicyError(f"the output {name!r} of {source} may be logits or Q-values: {_OPTION}")


def check_roles(roles: list[str], samples: list[NDArray[Any]], actions: int, source: str) -> None:
    if len(roles) != len(samples):
        raise PolicyError(f"outputs must name all {len(samples)} of {source}, not {len(roles)}")
    used = [
        "prior" if role in (*BY_ACTION, "action") else "value" for role in roles if role != "ignore"
    ]
    if not used or len(used) > len(set(used)):
        raise PolicyError(
            f"{source} needs one prior, one value or both, and has {roles}: {_OPTION}"
        )
    for role, sample in zip(roles, samples, strict=True):
        expected = actions if role in BY_ACTION else max(sample.size, 2) if role == "values" else 1
        if role != "ignore" and sample.size != expected:
            raise PolicyError(
                f"expected {expected} numbers for {role} from {source}, and found {sample.size}: "
                "use a model made for this environment's actions"
            )
        if role != "ignore" and np.isnan(sample).any():
            raise PolicyError(f"expected numbers for {role} from {source}, and found NaN")
        if role == "probabilities" and sample.min() < 0:
            raise PolicyError(f"the probabilities of {source} are negative: {_OPTION}")
