import numpy as np
import pytest
import torch

from plants_lightning.inference.export import export_onnx, export_program
from tests.inference.helpers import GAPPY, X, close


@pytest.mark.parametrize("pooling", [None, "max"])
def test_exports_match_eager_at_any_batch_and_length(model, pooling, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    export_onnx(model, tmp_path / "model.onnx", pooling)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    program = export_program(model, pooling).module()
    for x in (GAPPY, X[:1, :3], np.tile(X[:3], (1, 5, 1))):
        close(program(torch.from_numpy(x)), model.encode(x, pooling))
        close(session.run(None, {"x": x})[0], model.encode(x, pooling))
