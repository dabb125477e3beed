"""An ONNX file in memory, so that it reaches workers with no shared disk."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

from wuuct import PolicyError

MAX_BYTES = 2**30


class OnnxModel:
    def __init__(self, name: str, graph: bytes, weights: dict[str, bytes] | None = None) -> None:
        self.name = name
        self._graph = graph
        self._weights = weights or {}

    @classmethod
    def read(cls, path: Path) -> Self:
        graph = _read(path)
        # PyTorch's exporter puts the weights in a file beside the graph.
        beside = (file for file in path.parent.glob("*.data") if file.name.encode() in graph)
        return cls(path.name, graph, {file.name: _read(file) for file in beside})

    @cached_property
    def session(self) -> Any:
        """Opened once in each process, with one thread."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # Its errors reach the user as ours.
        try:
            if self._weights:
                names, buffers = list(self._weights), list(self._weights.values())
                options.add_external_initializers_from_files_in_memory(
                    names, buffers, [len(buffer) for buffer in buffers]
                )
            return onnxruntime.InferenceSession(self._graph, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise PolicyError(
                f"expected a whole ONNX model in {self.name}, and found {len(self._graph):,} bytes "
                f"that do not load ({' '.join(str(error).split())[:200]}): copy or export it again"
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "session"}


def _read(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise PolicyError(f"{path} has {size:,} bytes, and the limit is 1 GiB: distil it")
        return path.read_bytes()
    except OSError as error:
        raise PolicyError(f"the policy {path} cannot be read: {error.strerror}") from error
