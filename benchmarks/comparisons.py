"""Scores that `plants test` does not give: peers, and our heads with a tenth of the labels."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from lightning.pytorch.cli import instantiate_class

from plants_lightning import PLanTS
from plants_lightning.data import UNLABELLED, Split
from plants_lightning.data.crops import pad_series
from plants_lightning.datamodules import PTBXLDataModule, UEADataModule
from plants_lightning.heads import Classifier, MultiLabelClassifier, StateClassifier, metrics
from plants_lightning.heads.baselines import RawValues
from plants_lightning.heads.states import segments
from plants_lightning.tasks import task_named

from .peers import ts2vec_embeddings

_LABEL_SHARE = 0.1
_DRAWS = 5
_TS2VEC_ECG_CROP = 250  # near our own crop; whole records take it several times longer


def newest(folder: Path, pattern: str) -> Path:
    """The last written of the paths in `folder` that match `pattern`."""
    return max(folder.glob(pattern), key=lambda path: path.stat().st_mtime)


def uea_splits(data: Path, name: str) -> tuple[Split, Split]:
    """The official train and test splits of a set in `data`/uea."""
    module = UEADataModule(name, data / "uea")
    return module.require("train"), module.require("test")


def minirocket(data: Path, name: str, seed: int) -> dict[str, float]:
    """The test accuracy of aeon's MiniRocket on a UEA set, with zeros for missing values."""
    from aeon.classification.convolution_based import MiniRocketClassifier

    train, test = uea_splits(data, name)
    x = np.nan_to_num(pad_series([*train.series, *test.series])).transpose(0, 2, 1)
    x = np.pad(x, ((0, 0), (0, 0), (0, max(0, 9 - x.shape[2]))))  # its kernels are 9 long
    model = MiniRocketClassifier(random_state=seed).fit(x[: len(train)], np.asarray(train.labels))
    return {"accuracy": float(np.mean(model.predict(x[len(train) :]) == test.labels))}


def ts2vec_uea(data: Path, out: Path, name: str, seed: int) -> dict[str, float]:
    """The test accuracy of TS2Vec with our SVM head. Its embeddings are kept in `out`."""
    train, test = uea_splits(data, name)
    both = pad_series([*train.series, *test.series])
    z = ts2vec_embeddings(
        out / "ts2vec" / f"{name}-{seed}.npy", pad_series(list(train.series)), both, seed
    )
    head = Classifier(RawValues(train.series), "svm", "max")
    head.fit_features(z[: len(train)], np.asarray(train.labels))
    return {"accuracy": float(np.mean(head.predict_features(z[len(train) :]) == test.labels))}


def ts2vec_ptbxl(
    data: Path, out: Path, task: str, folds: Sequence[int], seed: int
) -> dict[str, float]:
    """One model, trained on the records of every task, serves the three of them."""

    def splits(task: Any) -> tuple[Split, Split]:
        module = PTBXLDataModule(data / "ptb-xl", task, tuple(folds))
        return module.require("train"), module.require("test")

    train, test = splits("all")
    x = np.stack([split.series[i] for split in (train, test) for i in range(len(split))])
    z = ts2vec_embeddings(
        out / "ts2vec" / f"ptbxl-{seed}.npy", x[: len(train)], x, seed, _TS2VEC_ECG_CROP
    )
    by_id = dict(zip([*(train.ids or ()), *(test.ids or ())], z, strict=True))
    train, test = splits(task)
    fitted, scored = (
        np.stack([by_id[name] for name in split.ids or ()]) for split in (train, test)
    )
    head = MultiLabelClassifier(RawValues(x[:1]), "svm", "max").fit_features(
        fitted, np.asarray(train.labels)
    )
    return metrics.multilabel_scores(head.feature_probabilities(scored), np.asarray(test.labels))


def few_labels(runs: Path, seed: int) -> dict[str, float]:
    """The model of a finished run and its controls, each with the same draws of labels."""
    checkpoint = newest(runs, "*/last.ckpt")
    model = PLanTS.load_from_checkpoint(checkpoint)
    data = instantiate_class(
        (), yaml.safe_load(checkpoint.with_name("config.yaml").read_text())["data"]
    )
    train, test = data.require("train"), data.require("test")
    score = _few_segments if task_named(data.schema.task).labels_per_step else _few_records
    encoders = {"": model, "untrained_": model.untrained(), "baseline_": RawValues(train.series)}
    return {
        prefix + name: value
        for prefix, encoder in encoders.items()
        for name, value in score(encoder, train, test, np.random.default_rng(seed)).items()
    }


def _few_records(
    encoder: Any, train: Split, test: Split, generator: np.random.Generator
) -> dict[str, float]:
    plain, rich = MultiLabelClassifier(encoder, "svm", "max"), MultiLabelClassifier(encoder)
    pooler = rich.pooler.fit(train.series)
    scored, truth = pooler(test.series), np.asarray(test.labels)
    aurocs: dict[str, list[float]] = {"score": [], "rich_score": []}
    for _ in range(_DRAWS):
        drawn = train.take(
            np.sort(generator.choice(len(train), round(_LABEL_SHARE * len(train)), replace=False))
        )
        features, labels = pooler(drawn.series), np.asarray(drawn.labels)
        seen = labels.any(axis=0)  # a class with no labelled case cannot be learned by any encoder
        for scores, head in zip(aurocs.values(), (plain, rich), strict=True):
            head.fit_features(pooler.part(features, head.pooler.pooling), labels[:, seen])
            probabilities = head.feature_probabilities(pooler.part(scored, head.pooler.pooling))
            scores.append(metrics.multilabel_scores(probabilities, truth[:, seen])["auroc"])
    return {name: float(np.mean(scores)) for name, scores in aurocs.items()}


def _few_segments(
    encoder: Any, train: Split, test: Split, generator: np.random.Generator
) -> dict[str, float]:
    """Keeps a tenth of each activity's segments: a tenth of the steps would lose almost nothing."""
    assert train.labels is not None and test.labels is not None
    found = [
        (state, i, a, b) for i, row in enumerate(train.labels) for a, b, state in segments(row)
    ]
    kept = [np.full(len(row), UNLABELLED) for row in train.labels]
    states = sorted({state for state, *_ in found} - {UNLABELLED})
    for state in states:
        spans = np.array([span for other, *span in found if other == state])
        for index, start, stop in generator.choice(
            spans, max(1, round(_LABEL_SHARE * len(spans))), replace=False
        ):
            kept[index][start:stop] = state
    head = StateClassifier(encoder).fit(train.series, kept)
    predicted = np.concatenate([head.predict(values) for values in test.series])
    truth = np.concatenate(test.labels)
    return {"score": float(np.mean((predicted == truth)[truth != UNLABELLED]))}
