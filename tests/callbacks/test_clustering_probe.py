"""From series to clusters and neighbours, through the probe and the command line."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from plants_lightning.callbacks import ClusteringProbe
from plants_lightning.data import UNLABELLED, Schema, Split
from plants_lightning.errors import InputError
from plants_lightning.features.encoding import RawValues
from tests.support import fit_command, metrics_of, plants, waves

LEVELS = [0, 1, 3, 50, 52]


def constant(levels, labels=None, ids=None):
    """Series that `RawValues` tells apart by their level alone."""
    return Split([np.full((6, 1), float(level)) for level in levels], labels, ids)


def source(classes=(), **splits):
    return SimpleNamespace(schema=Schema("clustering", ("u",), classes=classes), split=splits.get)


TRAIN = constant(LEVELS, ids=list("abcde"))
ENCODER = RawValues(TRAIN.series)


def answers(split, train=TRAIN, **settings):
    probe, data = ClusteringProbe(**settings), source(train=train)
    probe.head = probe.fit_head(ENCODER, data)
    (table,) = probe.answers(ENCODER, split, data.schema)
    return pd.DataFrame(table).drop(columns="warning")


def test_answers_by_hand():
    table = answers(TRAIN, neighbours=1)
    scaled = (LEVELS - np.mean(LEVELS)) / np.sqrt(2 * np.var(LEVELS, ddof=1))
    points = scaled / np.hypot(1, scaled)
    centres = np.repeat([points[:3].mean(), points[3:].mean()], [3, 2])
    expected = {
        "id": list("abcde"),
        "prediction": ["cluster_0"] * 3 + ["cluster_1"] * 2,
        "distance": np.abs(points - centres),
        "neighbour_1": list("babed"),
        "neighbour_1_distance": np.abs(points - points[[1, 0, 1, 4, 3]]),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False, atol=1e-5)


def test_only_the_same_id_with_the_same_values_is_the_series_itself():
    table = answers(constant([0, 0, 20], ids=["a", "copy of a", "c"]), neighbours=1)
    assert table["neighbour_1"].tolist() == ["b", "a", "c"]


def test_there_are_no_more_neighbours_than_other_series():
    table = answers(TRAIN, neighbours=9)
    assert table.filter(regex=r"neighbour_\d$").iloc[0].tolist() == list("bcde")


def test_without_neighbours_the_head_keeps_no_training_series():
    assert answers(TRAIN, neighbours=0).columns.tolist() == ["id", "prediction", "distance"]
    head = ClusteringProbe(neighbours=0).fit_head(ENCODER, source(train=TRAIN))
    settings = {"kind", "clusters", "neighbours", "window", "structured"}
    assert head.keys() - settings == {"mean", "axes", "centres"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"neighbours": 1}, "kept no training series"), ({"clusters": 3}, "found 2 clusters")],
)
def test_answers_refuse_settings_that_the_fit_cannot_serve(settings, message):
    data = source(train=TRAIN)
    probe = ClusteringProbe(**settings)
    probe.head = ClusteringProbe(neighbours=0).fit_head(ENCODER, data)
    with pytest.raises(InputError, match=message):
        probe.answers(ENCODER, TRAIN, data.schema)


@pytest.mark.parametrize(("clusters", "expected"), [(None, 3), (4, 4)])
def test_labels_give_the_default_count_and_nothing_else(clusters, expected):
    one, other = (
        ClusteringProbe(clusters).fit_head(
            ENCODER, source(("x", "y", "z"), train=constant(LEVELS, np.array(labels)))
        )
        for labels in ([0, 0, 1, 2, 2], [2, 1, 0, 1, 0])
    )
    assert len(one["centres"]) == expected
    torch.testing.assert_close(one["centres"], other["centres"])


def test_without_a_test_split_the_training_series_are_scored():
    report = ClusteringProbe().test(ENCODER, None, source(train=TRAIN))
    assert report.metrics.keys() == {"silhouette", "baseline_silhouette"}
    within, between = np.array([2, 1.5, 2.5, 2, 2]), np.array([51, 50, 48, 146 / 3, 152 / 3])
    assert report.metrics["baseline_silhouette"] == pytest.approx(np.mean(1 - within / between))
    assert report.notes == ["Training series in each cluster: 3, 2."]
    pd.testing.assert_frame_equal(pd.DataFrame(*report.tables["predictions"]), answers(TRAIN))


def test_held_out_series_are_scored_where_their_label_is_known():
    held_out = constant([2, 2, 51, 51, 51], np.array([0, 1, 0, 1, UNLABELLED]))
    data = source(("x", "y"), train=TRAIN, val=held_out, test=held_out)
    probe = ClusteringProbe()
    assert probe.test(ENCODER, None, data).metrics["answer_cluster_agreement"] == -0.5
    assert probe.validate(ENCODER, data)["cluster_agreement"] == -0.5


def test_the_baseline_reads_whole_series_of_any_length():
    lengths = (20, 25, 30, 35)
    ramps = [np.linspace(0, 1, length)[:, None] for length in lengths]
    train = Split([*ramps, *(ramp[::-1] for ramp in ramps)], np.repeat([0, 1], 4))
    scores = ClusteringProbe().validate_baseline(source(("up", "down"), train=train))
    assert scores["cluster_agreement"] == 1


def test_the_plot_shows_each_cluster_and_keeps_names_as_text():
    train = constant(LEVELS, np.array([0, 0, 1, 1, 1]))
    report = ClusteringProbe().test(ENCODER, None, source((r"$\oops$", "y"), train=train))
    figure = report.figures["clusters"]()
    figure.draw_without_rendering()
    _, first, second = figure.axes
    assert first.get_title() == r'cluster_0: 3 series, 67% in class "\$\oops\$"'
    assert [line.get_ydata()[0] for line in first.lines] == [1, 0, 3]
    assert second.get_title() == 'cluster_1: 2 series, 100% in class "y"'


def test_from_a_file_to_answers(tmp_path):
    x, y = waves(30)
    x += 20 * y[:, None, None]  # so that any weights tell the classes apart
    table = pd.DataFrame(x.reshape(-1, 2), columns=["u", "v"])
    table["id"] = np.repeat([f"=run{number}" for number in range(30)], 40)
    table["label"] = np.repeat(np.array(["low", "middle", "high"])[y], 40)
    table.to_csv(path := tmp_path / "runs.csv", index=False)
    checkpoint = fit_command(
        tmp_path, "--data=FileDataModule", "--data.path", path, "--data.task=clustering"
    )
    plants("test", "--ckpt_path", checkpoint)
    scores = metrics_of(tmp_path)
    assert scores["test/answer_cluster_agreement"] == 1
    for side in ("lower", "upper"):
        assert scores.pop(f"test/answer_cluster_agreement_{side}") == 1
    assert scores.keys() == {
        f"test/{control}{name}"
        for control in ("", "untrained_", "baseline_")
        for name in ("silhouette", "answer_cluster_agreement")
    }
    assert (checkpoint.parent / "test_0/clusters.png").exists()

    two = ["--probe=ClusteringProbe", "--probe.neighbours=2"]
    plants("predict", "--ckpt_path", checkpoint, "--answers", tmp_path / "answers.csv", *two)
    written = pd.read_csv(tmp_path / "answers.csv", index_col="id")
    assert written.pop("warning").isna().all()
    assert written.shape == (30, 6)
    assert written["prediction"].nunique() == 3
    assert (written.groupby(y)["prediction"].nunique() == 1).all()
    nearest = written["neighbour_1"]
    assert nearest.str.startswith("'=run").all()
    assert (nearest != written.index).all()
    assert written["prediction"][nearest].tolist() == written["prediction"].tolist()
    tested = pd.read_csv(checkpoint.parent / "test_0/predictions.csv", index_col="id")
    pd.testing.assert_frame_equal(written.loc[tested.index], tested[written.columns], atol=1e-4)


def test_one_cloud_of_series_is_said_to_have_no_clusters():
    cloud = Split(np.random.default_rng(0).normal(size=(80, 1, 6)))
    schema = Schema("clustering", tuple("abcdef"))
    probe, encoder = ClusteringProbe(), RawValues(cloud.series)
    with pytest.warns(UserWarning, match="no clear clusters"):
        probe.head = probe.fit_head(
            encoder, SimpleNamespace(schema=schema, split={"train": cloud}.get)
        )
    (table,) = probe.answers(encoder, cloud, schema)
    assert set(table["warning"]) == {"the training series form no clear clusters"}
