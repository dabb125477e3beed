"""From PyTorch to a checked ONNX file."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray

from wuuct import PolicyError
from wuuct.extend import atomic_path
from wuuct_policies.metadata import KEY, Metadata
from wuuct_policies.runtime import OnnxModel

_TOLERANCE = 1e-3


def to_onnx(network: torch.nn.Module, samples: NDArray[Any], outputs: list[str]) -> bytes:
    """Export, and make sure that ONNX Runtime gives PyTorch's outputs on the samples."""
    file = io.BytesIO()
    names = ["observation", *outputs]
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but its successor takes seconds for each checkpoint.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.eval(),
            (torch.as_tensor(samples[:1]),),
            file,  # type: ignore[arg-type]
            input_names=names[:1],
            output_names=outputs,
            dynamic_axes={name: {0: "batch"} for name in names},
            dynamo=False,
        )
    graph = file.getvalue()
    with torch.no_grad():
        answer = network(torch.as_tensor(samples))
    found = OnnxModel("the export", graph).session.run(None, {"observation": samples})
    for name, theirs, ours in zip(
        outputs, answer if len(outputs) > 1 else [answer], found, strict=True
    ):
        if not np.allclose(ours, theirs.numpy(), rtol=_TOLERANCE, atol=_TOLERANCE):
            raise PolicyError(
                f"the exported {name} differ from PyTorch's by "
                f"{np.abs(ours - theirs.numpy()).max():g}: "
                "if that is NaN, training has diverged, so lower the learning rate"
            )
    return graph


def with_metadata(graph: bytes, metadata: Metadata) -> bytes:
    model = onnx.load_model_from_string(graph)
    onnx.helper.set_model_props(model, {KEY: metadata.to_json()})
    return bytes(model.SerializeToString())


def write_policy(path: Path, graph: bytes, metadata: Metadata) -> None:
    with atomic_path(path) as draft:
        draft.write_bytes(with_metadata(graph, metadata))
