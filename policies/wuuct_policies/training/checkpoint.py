"""A training run's state, as plain arrays and JSON in an .npz file."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from wuuct import ConfigError
from wuuct.extend import atomic_path

FORMAT = 1


def path_for(output: Path) -> Path:
    return output.with_suffix(".checkpoint.npz")


def save(path: Path, policy: Any, run: dict[str, Any], progress: dict[str, Any]) -> None:
    """`run` holds what must not change on resuming."""
    arrays = {f"weights/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
    for index, moments in policy.optimizer.state_dict()["state"].items():
        arrays.update({f"adam/{index}/{name}": tensor.numpy() for name, tensor in moments.items()})
    write(path, run, progress, arrays)


def write(
    path: Path, run: dict[str, Any], progress: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """Each array's name has the form `part/name`."""
    header = json.dumps({"format": FORMAT, "run": run, "progress": progress})
    with atomic_path(path) as draft:
        np.savez(draft, header=np.array(header), **arrays)


def load(path: Path, run: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The progress and the arrays."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        version, earlier, progress = header["format"], header["run"], header["progress"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ConfigError(f"{path} is damaged ({error}): move it away to start afresh") from error
    if version > FORMAT:
        raise ConfigError(f"{path} has format {version}, and this wuuct reads up to {FORMAT}")
    if earlier.keys() - run.keys() or ("rounds" in earlier) != ("rounds" in run):
        raise ConfigError(f"{path} is from another command: choose another --output")
    for name, value in earlier.items():
        if name == "fingerprint" and run[name] != value:
            raise ConfigError(
                f"the environment's options or code have changed since {path} was trained: "
                "undo that to resume, or choose another --output"
            )
        if run[name] != value:
            raise ConfigError(
                f"{path} was trained with {name}={value!r:.60}, not {run[name]!r:.60}: "
                "repeat its settings to resume, or choose another --output"
            )
    # Before NumPy 2.2, release 1 stored a stray array.
    return progress, {name: array for name, array in arrays.items() if "/" in name}


def restore(policy: Any, arrays: dict[str, Any]) -> None:
    weights, optimizer = {}, policy.optimizer.state_dict()
    for key, array in arrays.items():
        part, _, name = key.partition("/")
        if part == "weights":
            weights[name] = torch.tensor(array)
        else:
            index, _, moment = name.partition("/")
            optimizer["state"].setdefault(int(index), {})[moment] = torch.tensor(array)
    policy.load_state_dict(weights)
    policy.optimizer.load_state_dict(optimizer)
