import numpy as np
import pytest

from gnet.errors import ConvergenceError
from gnet_suites import cdft
from gnet_suites.cdft import hard_rods


def test_every_draw_satisfies_the_euler_lagrange_equation():
    drawn, inside = cdft.profiles(0), hard_rods.INSIDE
    expected = (drawn.chemical[:, None] - drawn.potential + drawn.correlation)[:, inside]
    assert drawn.density.shape == (100, 2001)
    np.testing.assert_allclose(np.log(drawn.density[:, inside]), expected, rtol=0, atol=1e-7)
    assert not drawn.density[:, :50].any() and not drawn.density[:, -50:].any()


@pytest.mark.parametrize("density", [0.1, 0.4, 0.7])
def test_the_bulk_limit(density):
    bulk = np.log(1 - density) - density / (1 - density)
    assert hard_rods.direct_correlation(np.full(2001, density))[1000] == pytest.approx(
        bulk, rel=0.015
    )
    middle = hard_rods.exact_density(np.full(2001, np.log(density) - bulk))[1000]
    assert middle == pytest.approx(density, rel=0.01)


def test_picard_agrees_on_a_mild_draw_and_says_when_it_fails():
    _, potential = hard_rods.draw_system(np.random.RandomState(0))
    mild = -1 - potential / 2
    np.testing.assert_allclose(
        hard_rods.picard_density(mild), hard_rods.exact_density(mild), atol=1e-8
    )
    with pytest.raises(ConvergenceError):
        hard_rods.picard_density(10 - potential, max_steps=20)


def test_a_row_holds_all_that_its_target_depends_on():
    data = cdft.TASK.make(19_010, 0)
    assert data.X_train.shape == (19_010, 201) and data.X_test.shape == (95_050, 201)
    rows = [0, 1, 900, 1900, 1901, 95_049]
    found = hard_rods.direct_correlation(data.X_test[rows])[:, 100]
    np.testing.assert_allclose(found, data.y_test[rows], atol=1e-9)
    assert np.array_equal(np.bincount(data.test_groups), [1901] * 50)


def test_the_picard_task_redraws_until_its_profiles_converge(monkeypatch):
    monkeypatch.setattr(cdft, "N_PROFILES", 4)
    drawn, stream = cdft.picard_profiles.__wrapped__(0), cdft.data_stream("cdft-picard", 0)
    target = np.exp(drawn.chemical[:, None] - drawn.potential + drawn.correlation)
    assert len(target) == 4 and np.abs(target - drawn.density).max() < 1e-3
    assert list(drawn.chemical) != [hard_rods.draw_system(stream)[0] for _ in range(4)]


@pytest.mark.parametrize("width", [1, 2, 7, 64, 99, 100, 130])
def test_window_sums_are_the_direct_ones(width):
    values = np.random.default_rng(width).uniform(size=(2, 130))
    direct = np.lib.stride_tricks.sliding_window_view(values, width, axis=-1).sum(axis=-1)
    np.testing.assert_allclose(hard_rods._window_sums(values, width), direct, rtol=1e-14)
