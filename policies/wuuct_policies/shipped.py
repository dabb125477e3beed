"""The models in the package. Each factory is a `wuuct.policies` entry point."""

from functools import partial
from pathlib import Path

from wuuct_policies.onnx_policy import OnnxPolicy

_MODELS = Path(__file__).parent / "models"

acrobot = partial(OnnxPolicy, _MODELS / "acrobot.onnx")
cartpole = partial(OnnxPolicy, _MODELS / "cartpole.onnx")
connect_four = partial(OnnxPolicy, _MODELS / "connect-four.onnx")
freeway_pixels = partial(OnnxPolicy, _MODELS / "freeway-pixels.onnx")
lunarlander = partial(OnnxPolicy, _MODELS / "lunarlander.onnx")
pong_ram = partial(OnnxPolicy, _MODELS / "pong-ram.onnx")
tap = partial(OnnxPolicy, _MODELS / "tap.onnx")
