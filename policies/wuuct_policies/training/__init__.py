"""Training and distillation. Only this package imports PyTorch."""
