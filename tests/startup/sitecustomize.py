"""Runs as the tests' own processes start. Fewer collections take a quarter off their imports."""

import gc

gc.set_threshold(100_000)
