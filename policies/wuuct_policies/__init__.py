"""ONNX policies for wuuct: inference, training, distillation and the shipped models."""

import importlib
from typing import TYPE_CHECKING

__all__ = ["OnnxPolicy"]

if TYPE_CHECKING:
    from wuuct_policies.onnx_policy import OnnxPolicy
else:

    def __getattr__(name: str) -> type:
        # Loaded on first use: it needs NumPy, and `wuuct --help` imports this package.
        if name == "OnnxPolicy":
            return importlib.import_module("wuuct_policies.onnx_policy").OnnxPolicy
        raise AttributeError(f"module 'wuuct_policies' has no attribute {name!r}")
