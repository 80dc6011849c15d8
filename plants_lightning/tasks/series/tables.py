"""The tables with a row for each series."""

import numpy as np

from plants_lightning.linear.calibrated_ridge import THRESHOLD
from plants_lightning.storage.output_tables import (
    OutputTable,
    beside,
    class_names,
    prediction_columns,
    probability_columns,
    series_keys,
)
from plants_lightning.tasks import LabelKind, LabelSet, Targets
from plants_lightning.tasks.supervised.head import Answers


def series_table(kind: LabelKind, answers: Answers) -> OutputTable:
    """The answers for labels of this kind, beside the true ones if the split has any."""
    keys, split, values = series_keys(answers.split), answers.split, answers.values
    truth = None if split.labels is None else np.asarray(split.labels)
    names = answers.names[: values.shape[1]]
    if isinstance(kind, Targets):
        return keys | _target_columns(values, truth, names)
    if isinstance(kind, LabelSet):
        if truth is not None:
            keys["labels"] = label_sets(truth == 1, answers.names)
        return with_label_sets(keys, values, names)
    keys["prediction"] = class_names(answers.predictions, answers.names)
    if truth is not None:
        keys["label"] = class_names(truth, answers.names)
    return keys | probability_columns(values, names)


def label_sets(present: np.ndarray, classes: tuple[str, ...]) -> list[str]:
    """Each row of (n, classes) flags as text, such as "a;b"."""
    return [";".join(classes[index] for index in np.flatnonzero(row)) for row in present]


def with_label_sets(
    keys: OutputTable, probabilities: np.ndarray, classes: tuple[str, ...]
) -> OutputTable:
    """Add the predicted labels, and a column of the (n, classes) probabilities for each class."""
    predicted = {"prediction": label_sets(probabilities >= THRESHOLD, classes)}
    return beside({**keys, **predicted}, classes, probabilities.T)


def _target_columns(
    values: np.ndarray, truth: np.ndarray | None, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    columns = {}
    for column, name in enumerate(prediction_columns(names)):
        columns[name] = values[:, column]
        if truth is not None:
            columns[name.replace("prediction", "label", 1)] = truth[:, column]
    return columns
