"""What surrounds a training step: construction, defaults, averaging and restoring."""
