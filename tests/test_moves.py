"""The module paths of the first release, and those that pickled estimators refer to."""

import pickle
import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

import plants_lightning
from plants_lightning.moves import MOVES
from plants_lightning.nn.encoders import DilatedEncoder
from plants_lightning.storage.harmless_classes import harmless_class

from .support import fit, small_model, waves

RELEASED = defaultdict(list)
for listing in ("names.txt", "pickled_names.txt"):
    for line in (Path(__file__).parent / "released" / listing).read_text().splitlines():
        module, *names = line.split()
        RELEASED[module] += names
# No page ever named these, and what took their place has another shape.
GONE = {"Format", "inherited_settings", "training_statistics"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("module", RELEASED)
def test_a_released_module_imports_silently_with_its_names(module):
    imported = import_module(module)
    assert [
        name for name in RELEASED[module] if not hasattr(imported, name) and name not in GONE
    ] == []


def test_a_folder_of_runs_in_a_checkout_does_not_hide_the_old_module(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    monkeypatch.setattr(plants_lightning, "__path__", [*plants_lightning.__path__, str(tmp_path)])
    monkeypatch.delitem(sys.modules, "plants_lightning.runs", raising=False)
    assert callable(import_module("plants_lightning.runs").claim_folder)


def test_the_table_holds_released_modules_only():
    assert {f"plants_lightning.{old}" for old in MOVES} <= RELEASED.keys()


def test_an_old_path_gives_the_same_objects_in_every_form_of_import():
    from plants_lightning import losses
    from plants_lightning.encoders import DilatedEncoder as Old
    from plants_lightning.objective import losses as new_losses

    assert Old is DilatedEncoder
    assert losses is new_losses is plants_lightning.losses
    assert harmless_class("plants_lightning.encoders.DilatedEncoder")
    with pytest.raises(ImportError):
        from plants_lightning.pooling import absent  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("plants_lightning.absent")


def test_an_objective_pickled_with_heads_instead_of_terms_keeps_them_and_trains():
    x, model = waves()[0], small_model(forecast_weight=1)
    expected = {name: value.clone() for name, value in model.state_dict().items()}
    objective, terms = model.objective, model.objective.terms
    objective.heads = torch.nn.ModuleDict({n: terms[n].head for n in ("transition", "forecast")})
    objective.sizes = 12, 6
    del objective.terms
    loaded = pickle.loads(pickle.dumps(model))
    torch.testing.assert_close(loaded.state_dict(), expected, atol=0, rtol=0)
    fit(loaded, x)
    fit(plain := small_model(forecast_weight=1), x)
    np.testing.assert_array_equal(loaded.encode(x), plain.encode(x))
