import io
from dataclasses import replace

import numpy as np
import pytest
import torch

from plants_lightning.data import Split
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from plants_lightning.features.differences import FirstDifferences
from plants_lightning.features.encoding import RawValues
from plants_lightning.heads import Classifier
from plants_lightning.tasks import OneClass, metrics
from plants_lightning.tasks.heads import answer_head, restored_head
from plants_lightning.tasks.supervised.unseen import unseen_series
from tests.support import waves
from tests.tuning.helpers import faults, pretrained, tuned

X, Y = waves(60)
NEW, TRUTH = waves(30, seed=1)
LABELS = {
    "classification": lambda y: y,
    "multilabel": lambda y: np.column_stack([y > 0, y > 1]).astype(int),
    "regression": lambda y: 1e9 + np.column_stack([y, -2.0 * y]),
}


def data_of(task="classification", x=X, y=Y, **more):
    return ArrayDataModule(x, LABELS[task](y), task=task, test_fraction=0, **more)


def through_a_file(state):
    torch.save(state, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


@pytest.mark.parametrize("task", LABELS)
@pytest.mark.usefixtures("real_sizes")
def test_answers_are_right_and_survive_saving(task):
    data = data_of(task)
    model = pretrained(data)
    head = tuned(model, data, 30).head(model)
    assert head.predict(NEW) == pytest.approx(LABELS[task](TRUTH), abs=0.45, rel=0)
    restored = restored_head(model, through_a_file(head.state_dict()))
    np.testing.assert_allclose(restored.values(NEW), head.values(NEW), atol=1e-6, rtol=0)


def with_gaps_and_other_lengths(x):
    series = [values[: 25 + index % 15].copy() for index, values in enumerate(x)]
    series[0][5:12] = series[1][::2] = series[2][:, 0] = np.nan
    return series


def test_series_with_gaps_and_other_lengths_get_the_answer_that_they_get_alone():
    data = data_of(x=with_gaps_and_other_lengths(X))
    model = pretrained(data)
    head = tuned(model, data, 10).head(model)
    # A training step's embedding can be a pooler's level, and rounding then decides its side.
    series = [*with_gaps_and_other_lengths(NEW[:4]), NEW[4][:1]]
    alone = np.concatenate([head.values([values]) for values in series])
    assert head.values(series) == pytest.approx(alone, abs=1e-3)


@pytest.mark.parametrize("kind", ["plain", "frozen", "tuned"])
def test_rare_faults_are_found_and_their_probabilities_hold(kind):
    (x, y), (new, truth) = faults(1000, seed=0), faults(2000, seed=1)
    data = data_of(x=x, y=y)
    model = pretrained(data)
    if kind == "plain":
        head = Classifier(model).fit(x, y)
        predicted, probabilities = head.predict(new), head.probabilities(new)
    elif kind == "frozen":
        predicted, probabilities = answer_head(model, data.schema).fit(Split(x, y)).answer(new)
    else:
        predicted, probabilities = tuned(model, data, 40).head(model).answer(new)
    scores = metrics.class_scores(predicted, probabilities, truth)
    assert predicted[truth == 1].mean() > 0.55
    assert scores["accuracy"] > 0.8
    assert scores["calibration_error"] < 0.03
    assert probabilities[:, 1].mean() == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("validated", [False, True])
def test_a_network_that_does_harm_is_left_out(validated):
    data = data_of(**{"x_val": NEW, "y_val": TRUTH} if validated else {})
    model = pretrained(data)
    tuner = tuned(model, data, 30)
    with torch.no_grad():
        tuner.network.output.weight.mul_(-300)
    head = tuner.head(model)
    assert head.network_share == 0
    assert ("30 validation series" if validated else "60 training series") in head.summary
    assert head.predict(NEW).tolist() == TRUTH.tolist()


def test_a_network_that_helps_is_used():
    data = data_of()
    model = pretrained(data)
    tuner = tuned(model, data, 100, learning_rate=0.03)
    with torch.no_grad():
        tuner.network.output.weight.mul_(30)  # as sure of itself as it is right
    assert tuner.head(model).network_share == 0.25


def test_a_diverged_network_is_left_out_and_reported():
    data = data_of()
    model = pretrained(data)
    tuner = tuned(model, data, 1)
    with torch.no_grad():
        tuner.network.backbone.encoders["state"].entry.weight.fill_(torch.nan)
    head = tuner.head(model)
    assert head.network is None
    assert "diverged" in head.summary
    assert head.predict(NEW).tolist() == TRUTH.tolist()


def test_labels_of_noise_give_no_confidence():
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(400, 30, 1)), np.arange(400) % 2
    data = data_of(x=x, y=y)
    model = pretrained(data)
    head = tuned(model, data, 150, learning_rate=0.02).head(model)
    assert "66 series that fine-tuning did not see" in head.summary
    assert head.values(generator.normal(size=(200, 30, 1))).max(axis=1).mean() < 0.62


def test_only_plenty_of_labels_are_partly_kept_from_fine_tuning():
    labels = np.r_[np.zeros(299, int), 1, np.full(100, -1)]
    train = Split(np.zeros((400, 3, 1)), labels)
    unseen = unseen_series(train, OneClass())
    assert (unseen.sum(), unseen[299:].any()) == (50, False)
    assert not unseen_series(replace(train, labels=np.r_[-1, labels[1:]]), OneClass()).any()


def test_changes_are_shown_at_the_scale_of_the_values():
    steps = np.random.default_rng(0).choice([-1.0, 1.0], (2000, 1))
    walk = 1e9 + steps.cumsum(axis=0)
    seen = FirstDifferences(RawValues([walk])).fit([walk])
    walk[3] = np.nan
    z = seen.encode(torch.from_numpy(walk[None]))[0].numpy()
    assert z[5:] == pytest.approx(steps[5:], abs=0.06)
    assert z[[0, 3, 4]] == pytest.approx(0, abs=1e-6)


def test_a_head_knows_its_encoder_and_refuses_damage():
    data = data_of()
    model = pretrained(data)
    state = tuned(model, data, 2).head(model).state_dict()
    assert restored_head(model, state).suits_encoder()
    assert not restored_head(pretrained(data, seed=1), state).suits_encoder()
    with pytest.raises(InputError, match="damaged"):
        restored_head(model, state | {"levels": None})


@pytest.mark.usefixtures("real_sizes")
def test_the_random_filters_answer_where_the_encoder_sees_nothing():
    class Blind:
        def encode(self, x, pooling=None):
            return torch.zeros(*x.shape[:2], 1)

    data = data_of()
    head = answer_head(Blind(), data.schema).fit(data.require("train"))
    assert head.predict(NEW).tolist() == TRUTH.tolist()
