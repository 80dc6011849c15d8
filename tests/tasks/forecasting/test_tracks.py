import pytest

from plants_lightning import heads
from plants_lightning.errors import InputError
from tests.support import seasonal


def test_a_horizon_longer_than_the_data_is_refused():
    with pytest.raises(InputError, match="too short to forecast 500"):
        heads.LinearForecaster(500).fit(seasonal())
