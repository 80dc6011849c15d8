import numpy as np
import pytest

from plants_lightning.data.time_grid import future_times


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["2024-01-01T22", "2024-01-01T23"], ["2024-01-02T00", "2024-01-02T01"]),
        (["2023-10-31", "2023-11-30", "2023-12-31"], ["2024-01-31", "2024-02-29"]),
    ],
)
def test_future_times(times, expected):
    np.testing.assert_array_equal(
        future_times(np.array(times, "M8[s]"), 2), np.array(expected, "M8[s]")
    )
