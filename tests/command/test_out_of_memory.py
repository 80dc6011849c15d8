import numpy as np
import pytest
import torch

from plants_lightning.command.console import exiting_on_mistakes


def fail_as_a_gpu():
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")


@pytest.mark.parametrize(
    "allocate", [lambda: np.empty(2**58), lambda: torch.empty(2**58), fail_as_a_gpu]
)
def test_running_out_of_memory_gives_one_line(allocate):
    with (
        pytest.raises(SystemExit, match=r"^error: There is not enough memory[^\n]*$"),
        exiting_on_mistakes(),
    ):
        allocate()


def test_other_failures_keep_their_traceback():
    with pytest.raises(RuntimeError, match="a fault of ours"), exiting_on_mistakes():
        raise RuntimeError("a fault of ours")
