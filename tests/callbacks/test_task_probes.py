"""Which head a probe scores."""

from plants_lightning.callbacks import ClassificationProbe
from plants_lightning.datamodules import ArrayDataModule
from tests.support import trainer, waves
from tests.tuning.helpers import pretrained, tuned


def test_a_probe_does_not_score_the_head_of_another_model(tmp_path):
    data, probe = ArrayDataModule(*waves(45)), ClassificationProbe(controls=False, plots=False)
    model = pretrained(data)
    probe.use_head(tuned(model, data, 2).head(model))
    run = trainer(callbacks=[probe], default_root_dir=tmp_path)
    run.test(model, data, verbose=False)
    assert "as checked on" in probe.summary
    (scores,) = run.test(pretrained(data, seed=1), data, verbose=False)
    assert "another model" in probe.summary
    assert scores["test/answer_accuracy"] == 1


def test_a_probe_with_a_head_of_its_own_keeps_it():
    class Nearest(ClassificationProbe):
        def make_head(self, encoder, rich):
            return super().make_head(encoder, rich=False)

    data, probe = ArrayDataModule(*waves()), Nearest("linear", "mean")
    model = pretrained(data)
    assert not probe.takes_fine_tuning
    assert probe.fit_head(model, data)["weights"].shape == (model.out_channels, 3)


def test_a_head_is_not_scored_on_series_that_it_was_trained_on(tmp_path):
    x, y = waves(45)
    data, probe = ArrayDataModule(x, y), ClassificationProbe(controls=False, plots=False)
    model = pretrained(data)
    probe.use_head(tuned(model, data, 2).head(model))
    other_fold = ArrayDataModule(x[15:], y[15:], x_test=x[:15], y_test=y[:15])
    trainer(callbacks=[probe], default_root_dir=tmp_path).test(model, other_fold, verbose=False)
    assert "now in the test split" in probe.summary
    assert "as checked on" not in probe.summary
