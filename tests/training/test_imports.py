import subprocess
import sys

SCRIPT = """
import importlib, pkgutil, sys
import gnet.training
names = [m.name for m in pkgutil.walk_packages(gnet.training.__path__, "gnet.training.")]
for name in names:
    for loaded in [own for own in sys.modules if own.startswith("gnet.training")]:
        del sys.modules[loaded]
    importlib.import_module(name)
print(len(names))
"""


def test_any_module_of_training_may_be_imported_first():
    """A rival's job imports only what it shares with the default, so no cycle may hide there."""
    assert int(subprocess.check_output([sys.executable, "-c", SCRIPT])) > 30
