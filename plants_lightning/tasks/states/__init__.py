"""The state at each step of a recording, learned from labels or found without them."""
