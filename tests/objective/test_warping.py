import numpy as np
import pytest
import torch

from plants_lightning.objective.warping import warped_view

TIME, COUNT = 201, 400


def view_of(*channels, seed=0):
    x = torch.stack(channels, dim=-1).expand(COUNT, -1, -1)
    return warped_view(x, torch.Generator().manual_seed(seed)).numpy()


def gains_and_positions():
    """The draws follow the shape alone, so a constant shows the gains and a ramp the clock."""
    ones, ramp = torch.ones(TIME).double(), torch.arange(TIME).double()
    gains = view_of(ones, ones)
    return gains, view_of(ramp, ramp) / gains


def test_a_view_is_the_series_read_at_other_times_and_another_gain():
    gains, positions = gains_and_positions()
    signal = torch.randn(TIME, generator=torch.Generator().manual_seed(1)).double()
    expected = gains * np.interp(positions, np.arange(TIME), signal.numpy())
    np.testing.assert_allclose(view_of(signal, signal), expected, atol=1e-9)


def test_channels_share_a_clock_and_each_has_a_constant_gain_near_one():
    gains, positions = gains_and_positions()
    np.testing.assert_allclose(positions[..., 0], positions[..., 1], atol=1e-9)
    np.testing.assert_allclose(gains, gains[:, :1].repeat(TIME, axis=1))
    logs = np.log(gains[:, 0])
    np.testing.assert_allclose([logs.mean(), logs.std()], [0, 0.1], atol=0.02)
    assert abs(np.corrcoef(logs.T)[0, 1]) < 0.25


def test_the_clock_runs_forwards_at_a_varying_speed_over_most_of_the_series():
    positions = gains_and_positions()[1][..., 0] / (TIME - 1)
    assert positions.min() >= 0
    assert positions.max() <= 1
    covered = positions[:, -1] - positions[:, 0]
    np.testing.assert_allclose(
        [covered.min(), covered.mean(), covered.max()], [0.8, 0.9, 1], atol=0.015
    )
    np.testing.assert_allclose(
        [positions[:, 0].mean(), positions[:, -1].mean()], [0.05, 0.95], atol=0.012
    )
    speeds = np.diff(positions)
    assert (speeds > 0).all()
    assert 0.15 < np.log(speeds).std(axis=1).mean() < 0.3


def test_a_gap_stays_a_gap_and_does_not_spread():
    ramp = torch.arange(TIME).double()
    positions = gains_and_positions()[1]
    gappy = ramp.masked_fill((ramp >= 90) & (ramp <= 110), torch.nan)
    missing = np.isnan(view_of(gappy, gappy))
    np.testing.assert_array_equal(missing, (positions > 89) & (positions < 111))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_gives_the_view_of_float32(dtype):
    x = torch.randn(16, 3000, 1).to(dtype)
    half, full = (warped_view(each, torch.Generator().manual_seed(0)) for each in (x, x.float()))
    assert torch.equal(half, full.to(dtype))
