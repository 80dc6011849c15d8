"""Folds, windows and explanations, shared by two processes."""

import pandas as pd

from tests.ranks import plants_on_two_ranks
from tests.support import SMALL_FLAGS, plants

from .conftest import clips, moves


def test_two_ranks_give_what_one_does(tmp_path):
    clips(12).to_csv(data := tmp_path / "clips.csv", index=False)
    moves(["walk", "run", "walk"]).to_csv(day := tmp_path / "day.csv", index=False)
    run = ["--trainer.max_steps=2", f"--trainer.default_root_dir={tmp_path}", *SMALL_FLAGS]
    plants_on_two_ranks("fit", data, "--folds=2", *run)
    assert pd.read_csv("version_0/folds/answers.csv").id.tolist() == [*range(12)]

    def command(name):
        files = [f"--{flag}={tmp_path}/{name}_{flag}.csv" for flag in ("answers", "explain")]
        return [
            "predict",
            day,
            f"--ckpt_path={tmp_path}/version_0/last.ckpt",
            "--window=60",
            *files,
        ]

    plants(*command("one"))
    plants_on_two_ranks(*command("two"))
    for flag in ("answers", "explain"):
        one, two = (pd.read_csv(f"{name}_{flag}.csv") for name in ("one", "two"))
        pd.testing.assert_frame_equal(one, two, atol=1e-3)
