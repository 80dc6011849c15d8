"""States without labels on the TSSB series and the CMU motion-capture ones."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from plants_lightning import PLanTS
from plants_lightning.features.encoding import RawValues
from plants_lightning.heads import Encoder, StateClusters
from plants_lightning.segmentation import StateFinder
from plants_lightning.tasks import metrics

from .comparisons import newest

COLLECTIONS = {"TSSB": "tssb/*.txt", "MoCap": "mocap/*.4d"}
_DESCRIPTIONS = ("desc.txt", "properties.txt")


def recordings(root: Path, collection: str) -> dict[str, Path]:
    """The series' files, sorted by a name that no other table uses."""
    paths = sorted(root.glob(COLLECTIONS[collection]), key=lambda path: path.stem)
    return {f"{collection} {path.stem}": path for path in paths if path.name not in _DESCRIPTIONS}


def score(path: Path, out: Path, fit: Callable[[list[str]], None]) -> dict[str, float]:
    """The adjusted mutual information over one whole series, for a default fit and its controls.

    Args:
        path: The series.
        out: The folder in which `fit` makes its run.
        fit: Runs `plants fit` with these flags for the data. It is not shown the labels.
    """
    values, states = _read_tssb(path) if path.suffix == ".txt" else _read_mocap(path)
    out.mkdir(parents=True, exist_ok=True)
    np.save(unlabelled := out / "values.npy", values[None])
    whole = ["--data.val_fraction=0", "--data.test_fraction=0"]
    fit(["--data=FileDataModule", f"--data.path={unlabelled}", "--data.task=states", *whole])
    model = PLanTS.load_from_checkpoint(newest(out, "*/last.ckpt")).eval()

    encoders: dict[str, Encoder] = {
        "": model,
        "untrained_": model.untrained().eval(),
        "baseline_": RawValues([values]),
    }
    heads: dict[str, StateFinder | StateClusters] = {"k_means_": StateClusters(model)}
    heads |= {prefix: StateFinder(encoder) for prefix, encoder in encoders.items()}
    return {
        f"{prefix}mutual_information": metrics.mutual_information(
            head.fit([values]).predict(values)[: len(states)], states[: len(values)]
        )
        for prefix, head in heads.items()
    }


def _read_tssb(path: Path) -> tuple[np.ndarray, np.ndarray]:
    def fields(file: str) -> list[str]:
        rows = (line.split(",") for line in (path.parent / file).read_text().split())
        return next(row for row in rows if row[0] == path.stem)

    values = np.loadtxt(path, np.float32, ndmin=2)
    changes = [int(step) for step in fields("desc.txt")[2:] if step]
    labels = [int(label) for label in fields("properties.txt")[4:]]
    return values, np.repeat(labels, np.diff([0, *changes, len(values)]))


def _read_mocap(path: Path) -> tuple[np.ndarray, np.ndarray]:
    labels = pd.read_csv(path.parent / "labels.csv")
    own = labels[labels["file"] == path.name]
    lengths = np.diff(own["segment_end"], prepend=0)
    return np.loadtxt(path, np.float32), np.repeat(own["state"].to_numpy(), lengths)
