import json

import pytest

from plants_lightning.data import Schema
from plants_lightning.errors import InputError

SCHEMA = Schema("regression", ("x",), target_names=("age", "weight"))


def test_the_names_of_targets_survive_json():
    assert Schema.from_dict(json.loads(json.dumps(SCHEMA.to_dict()))) == SCHEMA


def test_a_checkpoint_need_not_name_targets():
    assert Schema.from_dict({"task": "none", "channels": ["x"]}).target_names == ()


def test_damaged_names_of_targets_are_refused():
    with pytest.raises(InputError, match="target_names cannot be 'age'"):
        Schema.from_dict(SCHEMA.to_dict() | {"target_names": "age"})
