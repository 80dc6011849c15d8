"""Exporting a model's embeddings or a head's answers, for any batch size and length."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from plants_lightning.errors import InputError, check_choice
from plants_lightning.module import PLanTS
from plants_lightning.storage.files import atomic_path
from plants_lightning.tasks.head import Head

from .embedder import Pooling


def export_program(
    model: Any, pooling: Pooling = None, dtype: torch.dtype = torch.float32
) -> torch.export.ExportedProgram:
    """A `torch.export` program from raw (batch, time, channels), with NaN for gaps and padding.

    A model's program gives embeddings. A head's gives a dict: "targets" for regression, or else
    "probabilities" and the "predictions" of `predict`. A series that is all NaN or has an infinite
    value gets NaN, with the class -1 or no labels. `program.graph_module.meta["custom"]` holds the
    head's "task", the "names" of its outputs, and the "channels" with their "units".

    Args:
        model: A `PLanTS`, a fitted head for whole series, or an object whose `head` is one. It is
            copied to the CPU, and is itself left as it is.
        pooling: For embeddings, "max" or "mean" gives (batch, D), and None gives (batch, time, D).
        dtype: Of the input and the answers. float64 keeps a small signal on a large offset.

    Raises:
        InputError: If the head cannot be exported or comes with `pooling`, or a choice is unknown.

    Example:
        >>> model = PLanTS(3, state_channels=8, transition_channels=4, depth=1)
        >>> program = export_program(model, pooling="max")
        >>> program.module()(torch.zeros(5, 100, 3)).shape
        torch.Size([5, 12])
    """
    check_choice("dtype", dtype, (torch.float32, torch.float64))
    if isinstance(head := getattr(model, "head", model), Head):
        if pooling is not None:
            raise InputError("A head pools for itself. Leave out pooling, or give the model.")
        module, metadata = head.exportable()
        channels = len(metadata["channels"])
    elif isinstance(model, PLanTS):
        module, metadata = model.backbone(pooling, frozen=True).cpu(), {}
        channels = module.in_channels
    else:
        raise InputError(f"Expected a PLanTS model or a fitted head; got {type(model).__name__}.")
    example = torch.zeros(2, 64, channels, dtype=dtype)
    axes = {0: torch.export.Dim.DYNAMIC, 1: torch.export.Dim.DYNAMIC}
    program = torch.export.export(module, (example,), dynamic_shapes={"x": axes})
    program.graph_module.meta["custom"] = metadata
    for graph_module in program.graph_module.modules():
        for node in graph_module.graph.nodes:
            node.meta.pop("stack_trace", None)  # it names this machine's folders
    return program


def export_onnx(
    model: Any, path: str | Path, pooling: Pooling = None, dtype: torch.dtype = torch.float32
) -> None:
    """Write `export_program`'s result as an ONNX file, from "x" to "embeddings" or the answers.

    A head's metadata is in the file's `metadata_props`, with JSON values.

    Raises:
        InputError: If the onnx extra is not installed, or as `export_program` does.
    """
    if find_spec("onnxscript") is None:
        raise InputError('ONNX export needs the onnx extra: pip install ".[onnx]" in the project.')
    exported = export_program(model, pooling, dtype)
    outputs = exported.call_spec.out_spec.context or ["embeddings"]  # a dict's context is its keys
    program = torch.onnx.export(exported, input_names=["x"], output_names=outputs, verbose=False)
    assert program is not None
    for node in program.model.graph:
        node.metadata_props.clear()  # the exporter's notes for debugging
    for key, value in exported.graph_module.meta["custom"].items():
        program.model.metadata_props[key] = json.dumps(value)
    with atomic_path(path) as partial:
        program.save(partial, external_data=False)
