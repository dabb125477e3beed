"""ONNX policies for wuuct: inference, training, distillation and the shipped models."""

from wuuct_policies.onnx_policy import OnnxPolicy

__all__ = ["OnnxPolicy"]
