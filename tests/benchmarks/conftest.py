import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("large") and not item.config.getoption("benchmark_enable"):
        pytest.skip("a large benchmark: pass --benchmark-enable")
