"""Import paths of earlier releases. Each gives the very module that it became."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOMS = {
    "plugins": "conformance models sources table_task tasks wrapping",
    "running": "attempt executors guard jobs measurements plan process progress runner worker",
    "results": "metrics provenance record store",
}
MOVED = {
    f"gnet.bench.{name}": f"gnet.bench.{room}.{name}"
    for room, names in _ROOMS.items()
    for name in names.split()
} | {
    "gnet.bench.scaled": "gnet_baselines.base",
    "gnet.compiled": "gnet.engine.compiled",
    "gnet.modelfile": "gnet.predictive.modelfile",
    "gnet.scaling": "gnet.preprocess.scaling",
    "gnet.validation": "gnet.preprocess.validation",
    "gnet.plugin": "gnet.bench.protocol",
    "gnet.tables.encoding": "gnet.tables.inputs",
    "gnet_suites.hard_rods": "gnet_suites.cdft.hard_rods",
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.append(_Forwarder())
