"""The probe for one number, or several, for each series."""

from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from plants_lightning.data import Schema, Split, SplitSource
from plants_lightning.distributed import shared_map
from plants_lightning.heads import Encoder, Regressor, metrics
from plants_lightning.heads.features import SeriesPooling
from plants_lightning.storage.output_tables import OutputTable, series_keys

from .labelled import Answers
from .pooled import PooledProbe
from .probe import require
from .regression_plot import regression_figure
from .report import Report


class RegressionProbe(PooledProbe):
    """Logs `rmse`, `mae` and `r2`. With several targets, each is the mean over them."""

    task = "regression"
    answer_rows: ClassVar[dict[str, str]] = {
        "rmse": "",
        "mae": "",
        "r2": "0 for the test mean, 1 at best",
    }

    def __init__(self, pooling: SeriesPooling = "max", **kwargs: Any) -> None:
        """Choose the readout behind the plain names. The other arguments are those of `Probe`.

        Args:
            pooling: How a series' embeddings become one vector.
        """
        super().__init__(**kwargs)
        self.pooling = pooling
        meaning = f"{pooling} pooling, ridge"
        self.rows = {"rmse": meaning, "r2": meaning, "rich_rmse": "rich pooling, ridge"}

    def make_head(self, encoder: Encoder, rich: bool) -> Regressor:
        return Regressor(encoder, "rich" if rich else self.pooling, shared_map)

    def quick_predictions(
        self, encoder: Encoder, train: np.ndarray, labels: np.ndarray, rest: np.ndarray
    ) -> np.ndarray:
        head = self.make_head(encoder, rich=False).fit_features(train, labels)
        return head.predict_features(rest)

    def scores(self, predictions: np.ndarray, labels: np.ndarray, classes: int) -> dict[str, float]:
        return metrics.regression_scores(predictions, labels)

    def test(self, encoder: Encoder, untrained: Encoder | None, data: SplitSource) -> Report:
        """Score the answers and both readouts, and plot each answer against its target."""
        truth = np.asarray(require(data, "test", labelled=True).labels)
        report = Report()
        for prefix, head, features in self.readouts(encoder, untrained, data):
            report.add(prefix, metrics.regression_scores(head.predict_features(features), truth))
        if ours := self.test_answers(report, encoder, untrained, data).get(""):
            truth, names = _known_to_head(ours), ours.names[: ours.values.shape[1]]
            report.figures["answers"] = partial(regression_figure, ours.values, truth, names)
            report.tables["scores_by_target"] = [_scores_by_target(ours.values, truth, names)]
        return report

    def answer_scores(self, answers: Answers) -> dict[str, float]:
        return metrics.regression_scores(answers.values, _known_to_head(answers))

    def answer_tables(self, answers: Answers) -> Iterable[OutputTable]:
        """A row for each series, with `prediction`, or for several targets `prediction_<name>`."""
        names = answers.names[: answers.values.shape[1]]
        endings = [f"_{name}" for name in names] if len(names) > 1 else [""]
        table = series_keys(answers.split)
        for column, ending in enumerate(endings):
            table[f"prediction{ending}"] = answers.values[:, column]
            if answers.split.labels is not None:
                table[f"label{ending}"] = np.asarray(answers.split.labels)[:, column]
        return [table]

    def plain_answers(
        self, encoder: Encoder, split: Split, schema: Schema
    ) -> Iterable[OutputTable]:
        head = self.make_head(encoder, rich=True).load_state_dict(self._fitted_head())
        values = head.predict(split.series)
        unlabelled = Split(split.series, ids=split.ids)
        return self.answer_tables(Answers(unlabelled, schema.target_names, values, values))


def _known_to_head(answers: Answers) -> np.ndarray:
    return np.asarray(answers.split.labels)[:, : answers.values.shape[1]]


def _scores_by_target(values: np.ndarray, truth: np.ndarray, names: tuple[str, ...]) -> OutputTable:
    scores = [
        metrics.regression_scores(values[:, [column]], truth[:, [column]])
        for column in range(len(names))
    ]
    columns = {key: [row.get(key, np.nan) for row in scores] for key in ("rmse", "mae", "r2")}
    return {"target": names, "cases": (~np.isnan(truth)).sum(axis=0), **columns}
