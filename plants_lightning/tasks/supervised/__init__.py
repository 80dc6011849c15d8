"""What the tasks that learn from labels share: those of whole series, and states."""
