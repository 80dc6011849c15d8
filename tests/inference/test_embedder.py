import numpy as np
import pytest
import torch

from plants_lightning.errors import InputError
from plants_lightning.inference import embedder
from tests.inference.helpers import GAPPY, X, close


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
