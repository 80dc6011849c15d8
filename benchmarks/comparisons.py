"""The scores of peers, which `plants test` does not give."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plants_lightning.data import Split
from plants_lightning.data.crops import pad_series
from plants_lightning.datamodules import PTBXLDataModule, UEADataModule
from plants_lightning.features.encoding import RawValues
from plants_lightning.heads import Classifier, MultiLabelClassifier
from plants_lightning.tasks.series.metrics import multilabel_scores

from .peers import ts2vec_embeddings

_TS2VEC_ECG_CROP = 250  # near our own crop; whole records take it several times longer


def newest(folder: Path, pattern: str) -> Path:
    """The last written of the paths in `folder` that match `pattern`."""
    return max(folder.glob(pattern), key=lambda path: path.stat().st_mtime)


def uea_splits(data: Path, name: str) -> tuple[Split, Split]:
    """The official train and test splits of a set in `data`/uea."""
    module = UEADataModule(name, data / "uea")
    return module.require("train"), module.require("test")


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
    return multilabel_scores(head.feature_probabilities(scored), np.asarray(test.labels))
