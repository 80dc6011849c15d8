import numpy as np
import pytest
import torch

from plants_lightning import Stream
from plants_lightning.errors import InputError
from plants_lightning.heads.features import causal_embeddings
from plants_lightning.inference import embedder
from plants_lightning.inference.export import export_onnx, export_program
from tests.support import fit, small_model, waves

X = waves(6, 60)[0] * 3 + 10
GAPPY = X.copy()
GAPPY[0, 20:25] = GAPPY[1, :4] = GAPPY[2, 50:] = GAPPY[3, 7, 0] = np.nan


def close(a, b):
    np.testing.assert_allclose(a, b, atol=2e-5)


def trained(**settings):
    fit(model := small_model(exits=2, embedding_scale=0.5, **settings), X)
    return model


@pytest.fixture(scope="module")
def causal():
    return trained(block_layers=2)


@pytest.fixture(scope="module", params=[True, False])
def model(request):
    return trained(causal=request.param)


def test_shapes_parts_and_types(model):
    steps = model.encode(X, pooling=None)
    assert steps.shape == (6, 60, 18)
    close(model.encode(X), steps.max(axis=1))
    close(model.encode(X, "mean"), steps.mean(axis=1))
    close(
        np.hstack([model.encode(X, part="state"), model.encode(X, part="transition")]),
        steps.max(axis=1),
    )
    assert isinstance(model.encode(torch.from_numpy(X)), torch.Tensor)
    assert [z.shape for z in model.encode([X[0], X[1, :9]], None)] == [(60, 18), (9, 18)]
    close(model.encode(X.round().astype(int)), model.encode(X.round()))


def test_input_is_untouched(model):
    for x in (GAPPY.copy(), torch.from_numpy(GAPPY.copy())):
        assert np.isfinite(np.asarray(model.encode(x, None))).all()
        np.testing.assert_array_equal(x, GAPPY)


@pytest.mark.parametrize("seed", range(4))
def test_the_future_changes_no_past_embedding(causal, seed):
    generator = np.random.default_rng(seed)
    cut, changed = generator.integers(1, 59), GAPPY.copy()
    changed[:, cut:] = generator.choice([np.nan, 1e3, -5], changed[:, cut:].shape)
    before, after = causal.encode(GAPPY, None), causal.encode(changed, None)
    close(before[:, :cut], after[:, :cut])
    assert not np.allclose(before[:, cut], after[:, cut])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("pooling", ["max", "mean"])
def test_padding_and_batch_mates_change_nothing(model, pooling, seed):
    generator = np.random.default_rng(seed)
    series = [values[: generator.integers(8, 60)] for values in GAPPY]
    alone = np.concatenate([model.encode(values[None], pooling) for values in series])
    close(model.encode(series, pooling), alone)
    close(model.encode(series, pooling, batch_size=2), alone)
    padded = [
        np.pad(v, (generator.integers(0, 20, 2), (0, 0)), constant_values=np.nan) for v in series
    ]
    close(model.encode(padded, pooling), alone)


@pytest.mark.parametrize("pooling", ["max", "mean", None])
def test_long_series_run_in_bounded_chunks_with_the_same_result(model, pooling, monkeypatch):
    x = np.tile(GAPPY[:1], (1, 30, 1))
    x[:, 400:900] = np.nan
    whole, lengths = model.encode(x, pooling), []
    monkeypatch.setattr(embedder, "_CPU_STEPS", 64)
    hook = model.averaged.scaler.register_forward_pre_hook(
        lambda _, args: lengths.append(args[0].shape[1])
    )
    close(model.encode(x, pooling), whole)
    hook.remove()
    assert max(lengths) < 300


def test_taps_that_only_saw_padding_stay_off():
    fit(model := small_model(depth=6), X[:, :10])
    before = model.encode(X, None)
    with torch.no_grad():
        model.averaged.encoders["state"].layers[4].weight[1:] += 1
    close(model.encode(X, None), before)


def test_a_large_offset_in_float64_keeps_the_signal():
    fit(model := small_model(), X.astype(np.float64) + 1e12)
    fit(expected := small_model(), X)
    np.testing.assert_allclose(
        model.encode(X.astype(np.float64) + 1e12), expected.encode(X), atol=5e-3
    )


@pytest.mark.parametrize("masked", [False, True])
def test_one_pass_equals_the_sliding_window(causal, masked):
    class Opaque:
        encode = staticmethod(causal.encode)

    close(
        causal_embeddings(causal, GAPPY[0], masked), causal_embeddings(Opaque(), GAPPY[0], masked)
    )


def test_sliding_windows_make_a_symmetric_encoder_causal():
    model = trained(causal=False)
    close(causal_embeddings(model, X[0])[29], model.encode(X[:1, :30], None)[0, -1])


@pytest.mark.parametrize("size", [1, 7, 60])
def test_streaming_equals_the_batch_result(causal, size):
    stream = Stream(causal)
    pieces = [stream.update(GAPPY[:, start : start + size]) for start in range(0, 60, size)]
    close(np.concatenate(pieces, axis=1), causal.encode(GAPPY, None))
    assert max(map(len, stream._histories.values())) == 8
    with pytest.raises(InputError, match="follows 6 series"):
        stream.update(X[:2])
    stream.reset()
    close(stream.update(X[0]), causal.encode(X[:1], None)[0])


def test_streaming_needs_causal_encoders():
    with pytest.raises(InputError, match="causal=True"):
        Stream(small_model(causal=False))


@pytest.mark.parametrize("pooling", [None, "max"])
def test_exports_match_eager_at_any_batch_and_length(model, pooling, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    export_onnx(model, tmp_path / "model.onnx", pooling)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    program = export_program(model, pooling).module()
    for x in (GAPPY, X[:1, :3], np.tile(X[:3], (1, 5, 1))):
        close(program(torch.from_numpy(x)), model.encode(x, pooling))
        close(session.run(None, {"x": x})[0], model.encode(x, pooling))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X * np.inf, {}, "infinite"),
        (X[..., :1], {}, "expects 2 channels"),
        ([X[0], X[1, :, :1]], {}, "expects 2 channels"),
        (X[0], {}, r"x\[None\]"),
        (X[:0], {}, "non-empty"),
        ([], {}, "non-empty"),
        ([X[0], X[1] * np.nan], {}, "Series 1 has no values"),
        (np.full((1, 5, 2), "a"), {}, "numbers"),
        (X, {"pooling": "sum"}, "pooling"),
        (X, {"part": "half"}, "part"),
    ],
)
def test_bad_input_is_refused(causal, x, options, message):
    with pytest.raises(InputError, match=message):
        causal.encode(x, **options)


def test_without_the_transition_term_its_part_is_absent():
    model = small_model(lambda_=1)
    assert model.encode(X).shape == (6, 12)
    with pytest.raises(InputError, match="no transition encoder"):
        model.encode(X, part="transition")
