"""Ordinary datamodules and DataLoaders, wherever ours are taken."""

import random
from itertools import count, cycle

import numpy as np
import pytest
import torch
from lightning import LightningDataModule
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import (
    DistributedSampler,
    IterableDataset,
    RandomSampler,
    SubsetRandomSampler,
    WeightedRandomSampler,
)

from plants_lightning import FineTuner, from_pretrained
from plants_lightning.adapter import source as adapter
from plants_lightning.adapter.source import split_source
from plants_lightning.callbacks import EmbeddingWriter
from plants_lightning.datamodules import ArrayDataModule
from plants_lightning.errors import InputError
from tests.adapter.helpers import (
    HOT,
    NAMES,
    NEW,
    SIZES,
    STEPS,
    Noisy,
    Staged,
    Theirs,
    X,
    Y,
    loader,
    probe,
)
from tests.support import fit, small_model, trainer

pytestmark = pytest.mark.filterwarnings("ignore")


def datamodule(**loaders):
    hooks = {f"{name}_dataloader": lambda self, each=each: each for name, each in loaders.items()}
    return type("Own", (LightningDataModule,), hooks)()


def assert_series(split, expected):
    np.testing.assert_array_equal(np.stack(split.series), expected)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    fit(model := small_model(), X)
    return model


class Stream(IterableDataset):
    def __init__(self, items):
        self.items = items

    def __iter__(self):
        return iter(self.items)


class Shard(DistributedSampler):
    pass


# Which series, and in which order.

ALL, SOME = list(range(24)), [17, 3, 10, 20]
DRAWS = {
    "shuffled": ({"shuffle": True, "drop_last": True}, ALL),
    "subset": ({"sampler": SubsetRandomSampler(torch.tensor(SOME))}, sorted(SOME)),
    "list": ({"sampler": SOME}, SOME),
    "weighted": ({"sampler": WeightedRandomSampler([0] * 4 + [1] * 20, 10)}, ALL[4:]),
    "replacement": ({"sampler": RandomSampler(X, replacement=True, num_samples=6)}, ALL),
    "distributed": ({"sampler": DistributedSampler(X, 5, 1)}, ALL),
    "distributed subclass": ({"sampler": Shard(X, 5, 1, drop_last=True)}, ALL),
    "batches": ({"batch_size": 1, "batch_sampler": [[9, 3], [3, 1, 20]]}, [1, 3, 9, 20]),
    "endless": ({"batch_size": 1, "batch_sampler": ([i % 7] for i in count())}, ALL[:7]),
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_split_has_each_item_that_may_be_drawn_once(name):
    settings, indices = DRAWS[name]
    split = split_source(loader(X, Y, **settings)).split("train")
    assert_series(split, X[indices])
    assert (split.labels.tolist(), split.ids) == (Y[indices].tolist(), list(map(str, indices)))


def test_items_may_be_whole_batches():
    split = split_source(loader(X.split(5), Y.split(5), batch_size=None)).split("train")
    assert_series(split, X)
    assert split.labels.tolist() == Y.tolist()


def test_padding_is_cut_from_series_and_their_states():
    def collate(items):
        x, y = zip(*items, strict=True)
        x, y = (
            pad_sequence([*x, X[0]], True, torch.nan),
            pad_sequence([*y, X[0, :, 0].long()], True),
        )
        return x[:-1], y[:-1]

    series = [x[: 10 + n] for n, x in enumerate(X)]
    states = [torch.arange(len(x)) % 3 + 1 for x in series]
    data = split_source(loader(series, states, collate_fn=collate))
    split = data.split("train")
    assert data.schema.task == "states"
    assert [len(y) for y in split.labels] == split.lengths().tolist() == list(range(10, 34))


def test_several_loaders_are_joined(model):
    data = datamodule(predict={"a": loader(X[:3]), "b": loader(X[3:])})
    trainer(callbacks=[EmbeddingWriter("z.npz")]).predict(model, data)
    written = np.load("z.npz")
    np.testing.assert_allclose(written["embeddings"], model.encode(X), atol=1e-5)
    assert written["ids"][2:4].tolist() == ["0/2", "1/0"]


def test_a_datamodules_batch_hooks_are_applied_as_outside_training():
    data = datamodule(train=loader(X.mT, Y))
    data.on_before_batch_transfer = lambda batch, _: (batch[0].mT, batch[1])
    data.on_after_batch_transfer = lambda batch, _: (batch[0] + data.trainer.training, batch[1])
    (run := trainer(max_steps=1, callbacks=[probe()])).fit(Theirs(), data)
    assert_series(adapter.trainer_source(run, "classification").split("train"), X)


def test_reading_is_repeatable_and_shifts_no_random_numbers():
    def run(seed, read):
        for seeder in (torch.manual_seed, random.seed, np.random.seed):
            seeder(seed)
        subset = SubsetRandomSampler(ALL, torch.Generator().manual_seed(seed))
        batches = loader(Noisy(), sampler=subset)
        split = split_source(batches).split("train") if read else None
        return split, next(iter(batches))[0]

    (split, after), (_, undisturbed) = run(1, True), run(1, False)
    assert torch.equal(after, undisturbed)
    assert_series(split, np.stack(run(2, True)[0].series))


def test_predicting_needs_no_labels_task_or_training_data():
    unreadable = loader(X, Y, Y)
    assert_series(split_source(unreadable, "anomaly").split("predict"), X)
    assert_series(split_source(datamodule(val=unreadable)).split("predict"), X)
    assert_series(split_source(datamodule(train="no", test=loader(NEW))).split("predict"), NEW)
    with pytest.raises(InputError, match="Pass one DataLoader"):
        split_source(datamodule(train=unreadable, val=unreadable)).split("predict")


def test_ours_is_unchanged_and_other_objects_are_refused():
    assert split_source(ours := ArrayDataModule(X, Y), "regression") is ours
    with pytest.raises(InputError, match="got Tensor"):
        split_source(X).split("train")


def test_a_test_split_that_repeats_training_series_is_warned_of(caplog):
    test = loader(torch.cat([X[:2], NEW]), Y[:11])
    split_source(datamodule(train=loader(X, Y), test=test)).split("test")
    assert "2 test series are in the training" in caplog.text


# Streams.


def test_a_stream_is_left_whole_for_training():
    stream = Stream(iter(list(zip(X, Y, strict=True))))
    run = trainer(max_epochs=1, callbacks=[probe()])
    run.fit(theirs := Theirs(), loader(stream))
    assert theirs.seen == 24
    assert run.callback_metrics["val/accuracy"] > 0.8


def test_a_generator_is_refused_unread_unless_it_is_to_be_embedded(model):
    once = loader(Stream(pair for pair in zip(X, Y, strict=True)))
    with pytest.raises(InputError, match="only once"):
        FineTuner(model, once)
    trainer(callbacks=[EmbeddingWriter("z.npz")]).predict(model, once)
    np.testing.assert_allclose(np.load("z.npz")["embeddings"], model.encode(X), atol=1e-5)


def test_a_stream_that_copying_did_not_save_is_refused():
    items = iter(X)

    class Outside(IterableDataset):
        def __iter__(self):
            return items

    with pytest.raises(InputError, match="only once"):
        split_source(loader(Outside())).split("train")


@pytest.mark.parametrize("limit", ["_MOST_STREAMED_SERIES", "_MOST_STREAMED_VALUES"])
def test_an_endless_stream_is_refused(model, monkeypatch, limit):
    monkeypatch.setattr(adapter, limit, 100)
    with pytest.raises(InputError, match="endless"):
        model.encode(loader(Stream(cycle(X))))


# Labels.


@pytest.mark.parametrize(
    ("y", "asked", "task", "names", "labels"),
    [
        (5 * Y[:, None] + 5, None, "classification", "5 10 15", Y),
        (Y - 1, None, "classification", "0 1", Y - 1),
        (Y > 0, None, "classification", "False True", Y > 0),
        (NAMES[Y].tolist(), None, "classification", "run sit walk", (Y + 2) % 3),
        (Y.float().where(Y > 0, torch.nan), "classification", "classification", "1 2", Y - 1),
        (HOT, "classification", "classification", "0 1 2", Y),
        (HOT, None, "multilabel", "0 1 2", HOT),
        (HOT.long().tolist(), None, "multilabel", "0 1 2", HOT),
        (SIZES[:, 0], None, "regression", "target", SIZES),
        (SIZES.repeat(1, 2), None, "regression", "target_0 target_1", SIZES.repeat(1, 2)),
        (Y - 1, "regression", "regression", "target", Y[:, None] - 1),
        (STEPS % 3 + 4, None, "states", "4 5 6", STEPS % 3),
        (STEPS % 2, "states", "states", "0 1", STEPS % 2),
    ],
)
def test_labels_give_the_task_and_keep_their_names(y, asked, task, names, labels):
    data = split_source(loader(X, y), asked)
    assert data.schema.task == task
    assert data.schema.classes + data.schema.target_names == tuple(names.split())
    np.testing.assert_array_equal(data.split("train").labels, labels)


def test_later_splits_add_their_classes_after_those_of_training():
    parts = {"train": loader(X, Y + 5), "val": loader(X, Y + 4), "test": loader(NEW, Y[:9] + 3)}
    data = split_source(datamodule(**parts))
    assert data.split("test").labels[:3].tolist() == [4, 3, 0]
    assert data.schema.classes == ("5", "6", "7", "4", "3")


@pytest.mark.parametrize(
    ("columns", "task", "message"),
    [
        ([Y.float()], None, "Pass task="),
        ([STEPS % 2], None, "Pass task="),
        ([SIZES], "classification", "cannot use labels"),
        ([1 - HOT], "classification", "cannot use labels"),
        ([Y], "states", "cannot use labels"),
        ([SIZES / 0], None, "infinite"),
        ([X], None, "y must be"),
        ([Y, Y], None, "which part"),
        ([Y], "anomaly", "ArrayDataModule"),
        ([Y], "forecasting", "ArrayDataModule"),
    ],
)
def test_doubtful_labels_are_asked_about(columns, task, message):
    with pytest.raises(InputError, match=message):
        split_source(loader(X, *columns), task).split("train")


@pytest.mark.parametrize(
    ("label", "others", "found"),
    [
        ("y", ["label"], True),
        ("label", ["subject"], True),
        ("activity", ["subject_id", "length"], True),
        ("index", [], False),
        ("activity", ["subject"], None),
    ],
)
def test_the_label_of_a_dict(label, others, found):
    items = [{"signal": x, label: y} | dict.fromkeys(others, 7) for x, y in zip(X, Y, strict=True)]
    if found is None:
        with pytest.raises(InputError, match="which part"):
            split_source(loader(items)).split("train")
    else:
        classes = split_source(loader(items)).schema.classes
        assert classes == (("0", "1", "2") if found else ())


# Encoding, fine-tuning and pretrained models.


def test_encode_takes_loaders_and_datamodules(model):
    expected = model.encode(X, "mean", "state")
    for data in (loader(X, Y, shuffle=True), datamodule(test=loader(X)), ArrayDataModule(X)):
        torch.testing.assert_close(model.encode(data, "mean", "state"), expected)
    torch.testing.assert_close(model.encode(loader(X), None), list(model.encode(X, None)))


def test_fine_tuning_sets_up_the_datamodule_and_reads_no_test_data(model):
    tuner = FineTuner(model, data := Staged())
    trainer(max_steps=2).fit(tuner)
    head = tuner.head(model)
    assert [head.names[index] for index in head.predict(NEW)] == NAMES[Y[:9]].tolist()
    assert data.calls == ["prepare", "fit"]
    assert FineTuner(model, loader(X, Y.float()), task="regression").head(model).names == (
        "target",
    )
    with pytest.raises(InputError, match="task must be"):
        FineTuner(model, ArrayDataModule(X, Y), task="regression")


def test_from_pretrained_needs_no_labels():
    fit(small_model(), X).save_checkpoint("model.ckpt")
    assert from_pretrained("model.ckpt", Staged()).schema.classes == ("run", "sit", "walk")
    assert from_pretrained("model.ckpt", loader(X), task="states").schema.recording
    other = from_pretrained("model.ckpt", loader(X + 100, X), task="none")
    torch.testing.assert_close(other.averaged.scaler.mean, X.mean((0, 1)) + 100)
    with pytest.raises(InputError, match="task must be"):
        from_pretrained("model.ckpt", loader(X), task="clasification")
