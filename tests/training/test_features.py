"""A model trained with any of Lightning's features is the model of a plain run, or is refused."""

from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch import callbacks, strategies
from torch.nn.utils import prune

from plants_lightning.errors import InputError
from tests.ranks import exit_codes, launch, start
from tests.support import small_model

from .features import IN_OTHER_PROCESSES, IN_THIS_PROCESS, REFUSED, SELF_STARTING, Run, SteadyAdam

PLAIN_OUTCOMES = {}  # by their settings, which most features share


def plain_outcome(folder, is_steady, **settings):
    if (key := repr((is_steady, settings))) not in PLAIN_OUTCOMES:
        (plain := Run(folder, [SteadyAdam()] * is_steady, **settings)).fit()
        PLAIN_OUTCOMES[key] = plain.outcome()
    return PLAIN_OUTCOMES[key]


def assert_like_a_plain_run(outcome, feature, folder, **found):
    expected = plain_outcome(folder, bool(feature.error), **feature.plain, **found)
    if not feature.error:
        torch.testing.assert_close(outcome, expected, atol=0, rtol=0)
        return
    learned = (expected["embeddings"] - expected["untrained"]).norm()
    assert (outcome["embeddings"] - expected["embeddings"]).norm() < feature.error * learned
    torch.testing.assert_close(outcome["untrained"], expected["untrained"], check_dtype=False)
    assert torch.equal(outcome["state"]["seed_and_schema"], expected["state"]["seed_and_schema"])
    assert outcome["head"].keys() == expected["head"].keys()


def test_every_callback_that_lightning_ships_has_a_row():
    assert set(callbacks.__all__) <= {*IN_THIS_PROCESS, *REFUSED}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", IN_THIS_PROCESS)
def test_a_feature_gives_the_model_of_a_plain_run(name, tmp_path):
    if name.startswith("Rich"):
        pytest.importorskip("rich")
    feature = IN_THIS_PROCESS[name]
    run = feature.run(tmp_path)
    found = {"batch_size": run.data.batch_size, "learning_rate": run.model.hparams.learning_rate}
    assert (found["learning_rate"] != 0.01) == name.startswith("LearningRateFinder")
    assert_like_a_plain_run(run.outcome(), feature, tmp_path, **found)


def test_each_strategy_gives_the_model_and_head_of_a_plain_run(tmp_path):
    assert exit_codes(start("tests.training.features", tmp_path, *SELF_STARTING)) == [0]
    assert launch("tests.training.features", tmp_path, "ddp") == [0, 0]
    for name, feature in IN_OTHER_PROCESSES.items():
        assert_like_a_plain_run(torch.load(tmp_path / f"{name}.pt"), feature, tmp_path)


@pytest.mark.parametrize("name", REFUSED)
def test_a_feature_that_would_train_a_wrong_model_is_refused(name, tmp_path):
    feature, reason = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{reason}"):
        feature.run(tmp_path)


@pytest.mark.parametrize("name", ["FSDPStrategy", "DeepSpeedStrategy", "ModelParallelStrategy"])
def test_strategies_that_shard_weights_are_refused(name):
    """A Trainer takes them only with a GPU, so a stand-in holds one."""
    model, strategy = small_model(), object.__new__(getattr(strategies, name))
    model.trainer = SimpleNamespace(strategy=strategy, callbacks=[])
    with pytest.raises(InputError, match=f"{name}.*ddp"):
        model.setup("fit")


def test_pruning_by_hand_is_refused_rather_than_averaged_into_other_weights(tmp_path):
    run = Run(tmp_path)
    prune.l1_unstructured(run.model.encoders["state"].layers[0], "weight", 0.5)
    with pytest.raises(InputError, match=r"state\.layers\.0\.weight"):
        run.fit()


@pytest.mark.parametrize("name", ["BatchSizeFinder", "LearningRateFinder"])
def test_a_finder_is_refused_on_resuming_where_it_would_restart_the_count(name, tmp_path):
    (first := Run(tmp_path, max_steps=2)).fit()
    first.trainer.save_checkpoint(tmp_path / "a.ckpt")
    with pytest.raises(InputError, match=f"{name} cannot be used on resuming"):
        Run(tmp_path, [getattr(callbacks, name)()]).fit(ckpt_path=tmp_path / "a.ckpt")
