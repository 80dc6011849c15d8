"""Exporting the scaler and encoders, for any batch size and length."""

from importlib.util import find_spec
from pathlib import Path

import torch

from plants_lightning.errors import InputError
from plants_lightning.module import PLanTS
from plants_lightning.storage.files import atomic_path

from .embedder import Pooling


def export_program(model: PLanTS, pooling: Pooling = None) -> torch.export.ExportedProgram:
    """A `torch.export` program from raw float32 (batch, time, channels) to embeddings.

    Args:
        model: It is copied to the CPU, and is itself left as it is.
        pooling: "max" or "mean" gives (batch, D), and None gives (batch, time, D).

    Raises:
        InputError: If `pooling` is none of these.

    Example:
        >>> model = PLanTS(3, state_channels=8, transition_channels=4, depth=1)
        >>> program = export_program(model, pooling="max")
        >>> program.module()(torch.zeros(5, 100, 3)).shape
        torch.Size([5, 12])
    """
    backbone = model.backbone(pooling, frozen=True).cpu()
    example = torch.zeros(2, 64, backbone.in_channels)
    axes = {0: torch.export.Dim.DYNAMIC, 1: torch.export.Dim.DYNAMIC}
    return torch.export.export(backbone, (example,), dynamic_shapes={"x": axes})


def export_onnx(model: PLanTS, path: str | Path, pooling: Pooling = None) -> None:
    """Write `export_program`'s result as an ONNX file, from the input "x" to "embeddings".

    Raises:
        InputError: If the onnx extra is not installed, or `pooling` is unknown.
    """
    if find_spec("onnxscript") is None:
        raise InputError('ONNX export needs the onnx extra: pip install ".[onnx]" in the project.')
    program = torch.onnx.export(
        export_program(model, pooling),
        input_names=["x"],
        output_names=["embeddings"],
        verbose=False,
    )
    assert program is not None
    with atomic_path(path) as partial:
        program.save(partial, external_data=False)
