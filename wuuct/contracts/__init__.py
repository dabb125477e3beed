"""What the layers share: interfaces, settings, results and errors."""
