"""An ONNX file in memory, so that it reaches workers with no shared disk."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, Self, TypeAlias

from wuuct import ConfigError, PolicyError

MAX_BYTES = 2**30
CPU = "CPUExecutionProvider"

Provider: TypeAlias = str | tuple[str, dict[str, Any]]

# In the protobuf: a tensor's `external_data` under the key "location", up to the name's length.
_LOCATION = re.compile(rb"\x6a[\x80-\xff]?[\x00-\x7f]\x0a\x08location\x12([\x80-\xff]?[\x00-\x7f])")


class OnnxModel:
    def __init__(self, name: str, graph: bytes, weights: dict[str, bytes] | None = None) -> None:
        self.name = name
        self.providers: list[Provider] = [CPU]
        self._graph = graph
        self._weights = weights or {}

    @classmethod
    def read(cls, path: Path) -> Self:
        graph, weights = _read(path, MAX_BYTES), {}
        room = MAX_BYTES - len(graph)
        for location in dict.fromkeys(_files_of_weights(graph)):
            if PureWindowsPath(location).anchor or ".." in PureWindowsPath(location).parts:
                raise PolicyError(
                    f"{path} takes its weights from {location!r:.80}, outside its own folder: "
                    "export it again, with the weights beside it"
                )
            if not (file := path.parent / location).is_file():
                raise PolicyError(
                    f"{path} keeps its weights in {location!r:.80}: put that beside it"
                )
            weights[location] = _read(file, room)
            room -= len(weights[location])
        return cls(path.name, graph, weights)

    @cached_property
    def session(self) -> Any:
        """Opened once in each process, with one thread."""
        import onnxruntime

        names = [each if isinstance(each, str) else each[0] for each in self.providers]
        _require_providers(names, onnxruntime.get_available_providers(), "has")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # Its errors reach the user as ours.
        try:
            if not self._weights:
                session = onnxruntime.InferenceSession(self._graph, options, self.providers)
            else:
                # Given only bytes, it would look for the weights in the working directory.
                with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                    path = self._write(Path(folder))
                    session = onnxruntime.InferenceSession(path, options, self.providers)
        except Exception as error:
            raise PolicyError(
                f"expected a whole ONNX model in {self.name}, and found {len(self._graph):,} bytes "
                f"that do not load ({' '.join(str(error).split())[:200]}): copy or export it again"
            ) from error
        _require_providers(names, session.get_providers(), "could start")
        return session

    def files(self) -> list[bytes]:
        return [self._graph, *self._weights.values()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "session"}

    def _write(self, folder: Path) -> str:
        for location, content in self._weights.items():
            (file := folder / PurePosixPath(location)).parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        (graph := folder / f"{folder.name}.onnx").write_bytes(self._graph)
        return str(graph)


def parse_providers(providers: str | Sequence[Provider]) -> list[Provider]:
    given: Any = providers
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    if isinstance(given, list | tuple) and given and all(map(_is_provider, given)):
        return [each if isinstance(each, str) else (each[0], each[1]) for each in given]
    raise ConfigError(
        f"providers takes ONNX Runtime's names or (name, options) pairs, not {providers!r:.60}"
    )


def _is_provider(entry: Any) -> bool:
    is_pair = isinstance(entry, list | tuple) and list(map(type, entry)) == [str, dict]
    return is_pair or isinstance(entry, str)


def _require_providers(wanted: list[str], found: list[str], verb: str) -> None:
    """ONNX Runtime itself would only warn, and go on with the CPU."""
    if absent := [name for name in wanted if name not in found]:
        raise PolicyError(
            f"the provider {absent[0]!r} is absent, and this ONNX Runtime {verb} only "
            f"{', '.join(found)}: install a build with it and its libraries, such as "
            "onnxruntime-gpu for CUDA, or leave it out of providers"
        )


def _files_of_weights(graph: bytes) -> Iterator[str]:
    for match in _LOCATION.finditer(graph):
        length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(match[1]))
        yield graph[match.end() : match.end() + length].decode(errors="replace")


def _read(path: Path, room: int) -> bytes:
    try:
        if (size := path.stat().st_size) > room:
            raise PolicyError(f"{path} has {size:,} bytes, and a model's limit is 1 GiB: distil it")
        return path.read_bytes()
    except OSError as error:
        raise PolicyError(f"the policy {path} cannot be read: {error.strerror}") from error
