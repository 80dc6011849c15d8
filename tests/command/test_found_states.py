"""States without labels, from the command line."""

import numpy as np
import pandas as pd
import pytest

from tests.support import fit_command, metrics_of, plants
from tests.tasks.states.segmentation.helpers import waves


def saved(path, order, seed, level=0, labelled=False):
    x, states = waves(order, seed=seed)
    times = pd.date_range("2024-03-01", periods=len(x), freq="s")
    table = pd.DataFrame({"time": times, "x": x[:, 0] + level * (states == 3)})
    (table.assign(state=states) if labelled else table).to_csv(path, index=False)
    return path


def fit_states(folder, *flags):
    train = saved(folder / "train.csv", [0, 1, 0, 0, 1], seed=0)
    data = ["--data=FileDataModule", f"--data.path={train}", "--data.task=states"]
    return fit_command(folder, *data, *flags)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("found")
    test = saved(folder / "test.csv", [1, 0, 1], seed=1, labelled=True)
    return fit_states(folder, f"--data.test_path={test}", "--then_test=true")


def test_test_labels_score_the_found_states_beside_their_controls(run):
    scores = metrics_of(run.parent)
    for prefix in ("", "untrained_", "baseline_"):
        assert scores[f"test/{prefix}answer_mutual_information"] > 0.8
        assert scores[f"test/{prefix}answer_cluster_agreement"] > 0.8


@pytest.mark.filterwarnings("ignore:.*training range")
@pytest.mark.usefixtures("rendered")
def test_a_new_file_gets_known_and_new_states_and_their_segments(run, tmp_path):
    new = saved(tmp_path / "new.csv", [1, 3, 0], seed=2, level=3)
    predict = ["predict", f"--ckpt_path={run}", f"--data.path={new}"]
    plants(*predict, f"--answers={tmp_path}/a.csv", f"--segments={tmp_path}/s.csv")
    answers, segments = pd.read_csv(tmp_path / "a.csv"), pd.read_csv(tmp_path / "s.csv")
    assert list(answers) == ["time", "prediction", "observed", "warning"]
    assert segments["state"].tolist() == ["cluster_1", "new_0", "cluster_0"]
    np.testing.assert_allclose(segments["steps"], 400, atol=40)
    assert segments["state"].repeat(segments["steps"]).tolist() == answers["prediction"].tolist()
    assert segments["time"][1] == answers["time"][segments["steps"][0]]

    plants(*predict, f"--segments={tmp_path}/alone.csv", f"--plot={tmp_path}/states.png")
    assert (tmp_path / "states.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "alone.csv").equals(segments)
    assert not list(run.parent.glob("embeddings*"))


def test_more_states_than_the_changes_mark_come_from_k_means(tmp_path):
    with pytest.warns(UserWarning, match="of the 4 states"):
        last = fit_states(tmp_path, "--probe=StateProbe", "--probe.clusters=4")
    plants("predict", f"--ckpt_path={last}", f"--answers={tmp_path}/a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["prediction"].nunique() == 4


def test_a_window_is_not_ignored_silently(tmp_path):
    with pytest.warns(UserWarning, match="--probe.window has no effect"):
        fit_states(tmp_path, "--probe=StateProbe", "--probe.window=16")


def test_segments_never_replace_the_data(run):
    data = run.parents[1] / "train.csv"
    with pytest.raises(SystemExit, match="different files"):
        plants("predict", f"--ckpt_path={run}", f"--segments={data}")


def test_other_tasks_have_no_segments(tmp_path):
    data = ["--data=UEADataModule", "--data.name=BasicMotions", "--fine_tune=false"]
    last = fit_command(tmp_path, *data)
    outputs = [f"--answers={tmp_path}/a.csv", f"--segments={tmp_path}/s.csv"]
    with pytest.raises(SystemExit, match="Only states and --window have segments"):
        plants("predict", f"--ckpt_path={last}", *outputs)
    assert not list(tmp_path.glob("*.csv"))
