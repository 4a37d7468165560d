"""What earlier releases offered still works."""

import importlib

import pytest

from gnet.moved import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_import_path_gives_the_module_that_it_became(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
