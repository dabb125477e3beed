"""What a worker does: expand and simulate."""
