import io
import json
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from plants_lightning import PLanTS, fit
from plants_lightning.data import Schema, Split
from plants_lightning.data.tensors import pad_batch
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from plants_lightning.inference.export import export_onnx, export_program
from plants_lightning.nn.tuned import SeriesNetwork
from plants_lightning.tasks.heads import answer_head, restored_head
from tests.inference.helpers import GAPPY, X, close, trained
from tests.support import ROOT, SMALL, small_model, waves
from tests.tuning.helpers import pretrained, tuned

LABELS = {
    "classification": lambda y: y,
    "multilabel": lambda y: np.column_stack([y > 0, y > 1]).astype(int),
    "regression": lambda y: np.column_stack([y + 1.0, 1e9 * (y + 5)]),
}


def without_ties(head):
    """A released level may equal a recurring embedding, whose steps rounding would decide."""
    state = head.state_dict()
    state["levels"] = [levels + 1e-4 for levels in state["levels"]]
    return head.load_state_dict(state)


def fitted(task, channels=2, share=0.5, offset=0, depth=2, **settings):
    """A head that blends in a tuned network by `share`; for None, a frozen one."""
    x, y = waves(30, channels=channels)
    x = x.astype(np.float64) + offset
    data = ArrayDataModule(x, LABELS[task](y), task=task, test_fraction=0)
    model = pretrained(data, depth=depth, **settings)
    if share is None:
        return answer_head(model, data.schema).fit(data.split("train"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "plants_lightning.tasks.series.head.choose", lambda losses: next(iter(losses))
        )
        head = tuned(model, data, 10).head(model)
    head.network_share = share
    return head


def released(name):
    path = ROOT / f"tests/released/heads/{name}.ckpt"
    (state,) = torch.load(path, weights_only=True)["callbacks"].values()
    return restored_head(PLanTS.load_from_checkpoint(path), state)


def new_series(channels=2):
    lengths = (40, 40, 40, 1, 2, 17, 41, 81, 700)
    series = [x[:n] for x, n in zip(waves(9, 700, channels, seed=1)[0], lengths, strict=True)]
    series[1][:3] = series[1][20:26] = series[8][100:300:3] = np.nan
    series[2][:, 1:] = np.nan
    return series


def in_torch(module):
    return lambda x: {name: value.numpy() for name, value in module(x).items()}


def check_answers(run, head, series):
    """Together, and each alone without padding."""
    for batch in (series, *([values] for values in series)):
        answers = run(pad_batch(batch, torch.device("cpu")))
        predictions, values = head.answer(batch)
        if head.task.name == "regression":
            assert list(answers) == ["targets"]
            np.testing.assert_allclose(answers["targets"], values, rtol=1e-3, atol=1e-3)
        else:
            np.testing.assert_allclose(answers["probabilities"], values, rtol=0, atol=1e-3)
            np.testing.assert_array_equal(answers["predictions"], predictions)


def check_holds_no_paths(content):
    for folder in (ROOT / "plants_lightning", Path(torch.__file__).parent):
        assert str(folder).encode() not in content


@pytest.mark.parametrize(("causal", "pooling"), [(True, None), (False, "max")])
def test_exports_match_eager_at_any_batch_and_length(causal, pooling, tmp_path, monkeypatch):
    onnxruntime = pytest.importorskip("onnxruntime")
    model, programs = trained(causal=causal, depth=2), []

    def kept(*args):  # tracing is slow, so the program is the one that the file is made from
        programs.append(export_program(*args))
        return programs[-1]

    monkeypatch.setattr("plants_lightning.inference.export.export_program", kept)
    export_onnx(model, tmp_path / "model.onnx", pooling)
    check_holds_no_paths((tmp_path / "model.onnx").read_bytes())
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    program = programs[0].module()
    for x in (GAPPY, X[:1, :3], np.tile(X[:3], (1, 5, 1))):
        close(program(torch.from_numpy(x)), model.encode(x, pooling))
        close(session.run(["embeddings"], {"x": x})[0], model.encode(x, pooling))


def test_an_onnx_file_gives_the_answers_and_names_them(tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    head = fitted("classification", depth=1)
    head.names = ("calm", "brisk", "wild")
    head.encoder.schema = replace(head.encoder.schema, channels=("a", "b"), units=("°C", ""))
    export_onnx(SimpleNamespace(head=head), tmp_path / "answers.onnx")
    check_holds_no_paths((tmp_path / "answers.onnx").read_bytes())
    session = onnxruntime.InferenceSession(tmp_path / "answers.onnx")

    def run(x):
        names = ["probabilities", "predictions"]
        return dict(zip(names, session.run(names, {"x": x.numpy()}), strict=True))

    check_answers(run, head, new_series())
    empty = run(torch.full((1, 5, 2), torch.nan))
    assert np.isnan(empty["probabilities"]).all()
    assert empty["predictions"].tolist() == [-1]
    metadata = session.get_modelmeta().custom_metadata_map
    assert {key: json.loads(value) for key, value in metadata.items()} == {
        "task": "classification",
        "names": ["calm", "brisk", "wild"],
        "channels": ["a", "b"],
        "units": ["°C", ""],
    }


def test_a_saved_float64_program_keeps_a_small_signal_on_a_large_offset():
    head = fitted("regression", channels=1, offset=1e9, depth=1)
    torch.export.save(export_program(head, dtype=torch.float64), file := io.BytesIO())
    check_holds_no_paths(file.getvalue())
    program = torch.export.load(io.BytesIO(file.getvalue()))
    series = [values.astype(np.float64) + 1e9 for values in new_series(channels=1)]
    check_answers(in_torch(program.module()), head, series)
    assert program.graph_module.meta["custom"]["names"] == list(head.names)


# Tracing takes seconds, so the remaining cases run the module that would be traced.


@pytest.mark.parametrize("task", LABELS)
@pytest.mark.parametrize(
    ("channels", "share", "causal"), [(1, None, True), (2, 0.0, True), (3, 0.5, False)]
)
def test_the_module_answers_as_its_head_does(task, channels, share, causal):
    head = fitted(task, channels, share, causal=causal)
    check_answers(in_torch(head.exportable()[0]), head, new_series(channels))


@pytest.mark.parametrize("name", ["classes_2", "label_sets_2", "numbers_2"])
def test_released_heads_answer_and_refuse_as_predict_does(name):
    head = without_ties(released(name))
    run = in_torch(head.exportable()[0])
    check_answers(run, head, new_series())
    x = torch.randn(3, 20, 2)
    x[0], x[1, 4, 0] = torch.nan, torch.inf
    values, *predictions = run(x).values()
    assert np.isnan(values[:2]).all()
    assert np.isfinite(values[2]).all()
    assert all((decided[:2] <= 0).all() for decided in predictions)


def test_a_rare_class_is_favoured_in_the_predictions():
    head = without_ties(released("classes_2"))
    head.ridge.favour = np.array([0.0, 0.0, 6.0])
    predictions, values = head.answer(new_series())
    assert (predictions != values.argmax(axis=1)).any()
    check_answers(in_torch(head.exportable()[0]), head, new_series())


def test_crops_start_where_the_network_starts_them_at_every_length():
    network = SeriesNetwork(small_model().averaged, outputs=2, span=4).eval().requires_grad_(False)
    network.output.weight.normal_()
    z = torch.randn(150, 150, network.backbone.out_channels)
    observed = torch.ones(150, 150, dtype=torch.bool).tril()
    expected = [network.series_scores(*row) for row in zip(z, observed, strict=True)]
    close(network.traceable_read(z, observed), expected)


def test_the_head_and_its_model_are_left_as_they_are():
    head = released("classes_2")
    networks = torch.nn.ModuleList([head.encoder, head.network]).train().requires_grad_()
    before = deepcopy(networks.state_dict())
    head.exportable()[0](torch.randn(2, 30, 2))
    assert all(module.training for module in networks.modules())
    assert all(weight.requires_grad for weight in networks.parameters())
    torch.testing.assert_close(networks.state_dict(), before, rtol=0, atol=0)


def test_what_cannot_be_exported_is_refused():
    x, y = waves()
    schema = Schema("classification", ("a", "b"), classes=("x", "y", "z"))
    refusals = [
        (released("classes_2"), {"pooling": "max"}, "Leave out pooling"),
        (released("states_2"), {}, "predictor.model"),
        (released("classes_1"), {}, "predictor.model"),
        (answer_head(small_model(), schema), {}, "not fitted"),
        (answer_head(RawValues(x), schema).fit(Split(x, y)), {}, "on a PLanTS model"),
        (SimpleNamespace(head=None), {}, "model or a fitted head"),
        (small_model(), {"dtype": torch.float16}, "dtype must be"),
    ]
    for source, settings, message in refusals:
        with pytest.raises(InputError, match=message):
            export_program(source, **settings)


def test_flat_series_get_one_answer_alone_in_a_batch_and_exported():
    generator = np.random.default_rng(0)
    y = np.arange(40) % 2
    x = (generator.random((40, 200, 1)) < 0.01 + 0.005 * y[:, None, None]).astype(np.float32)
    predictor = fit(x, y, max_steps=2, fine_tune=False, model_params=SMALL | {"depth": 1})
    head = predictor.head
    alone = np.concatenate([head.values(values[None]) for values in x[:10]])
    np.testing.assert_allclose(head.values(x)[:10], alone, atol=1e-3)
    exported = export_program(predictor).module()(torch.tensor(x[:10]))
    np.testing.assert_allclose(exported["probabilities"], alone, atol=1e-3)
