"""Made-up result rows, and folders of them."""

from dataclasses import replace

from gnet.bench.plugins.sources import digest
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store


def record(model, nrmse, task="branin", size=500, repeat=0, version="", **changes):
    series = digest([model, task, version])
    identity = {"model_id": model, "series_id": series, "key": digest([series, size, repeat])}
    place = {"suite": "simulated", "task": task, "size": size, "n_train": size, "repeat": repeat}
    times = {"fit_seconds": 1.0, "predict_seconds": 0.5, "seed": 0, "threads": 1}
    row = Record(
        **identity, **place, **times, model=model, model_source=model, status="ok", nrmse=nrmse
    )
    return replace(row, **changes)


def folder(path, records):
    store = Store(path)
    for r in records:
        store.make_current({r.model: r.model_id}, {r.model: {r.task: r.series_id}}, {})
        store.put(r)
    return path
