"""Each fault is caused for real, by the models in tests/data/misbehaving.py."""

import json
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from support import DATA, MISBEHAVING, command, easy_data, gnet, is_gone, wait_for

from gnet.bench import Dataset, Task, load_results, run
from gnet.bench.results.metrics import nrmse
from gnet.bench.results.store import Store


def model(name, **parameters):
    listed = ", ".join(f"{key}={str(value)!r}" for key, value in parameters.items())
    return f"{MISBEHAVING}:{name}" + (f"({listed})" if listed else "")


def small_task(revision="1"):
    def make(size, repeat):
        X, y, _ = easy_data(110, repeat)
        return Dataset(X[:80], y[:80], X[80:], y[80:])

    return Task("small", make, revision=revision)


def lines(path):
    return path.read_text().split() if path.exists() else []


def test_each_fault_is_a_row_with_its_cause_and_the_run_goes_on(tmp_path):
    (tmp_path / "broken.py").write_text("import no_such_library\n")
    expected = {
        model("Raises"): ("failed", "RuntimeError: no luck"),
        model("Killed"): ("failed", "SIGKILL"),
        model("Exits"): ("failed", "exit status 0"),
        model("Nan"): ("failed", "NaN"),
        model("TwoColumns"): ("failed", "shape (10000, 2)"),
        model("Hangs", trace=tmp_path / "pids"): ("timeout", "timeout of 3 s"),
        f"{tmp_path}/broken.py:Model": ("failed", "no_such_library"),
        model("Small"): ("skipped", "limit is 10"),
        model("NeedsLibrary"): ("skipped", "not installed"),
        model("Linear"): ("ok", ""),
    }
    flags = [f"--model={name}" for name in expected]
    done = gnet("run", "--task=branin", "--size=100", "--timeout=3s", f"--out={tmp_path}", *flags)
    assert done.returncode == 1 and "7 of 10 jobs failed" in done.stderr
    assert "Traceback" not in done.stderr and "\x1b" not in done.stderr and "left)" in done.stderr
    rows = pd.read_csv(tmp_path / "results.csv", keep_default_na=False).sort_values("finished")
    for row, (status, cause) in zip(rows.itertuples(), expected.values(), strict=True):
        assert row.status == status and cause in row.message
        if status in ("failed", "timeout"):
            assert cause in Store(tmp_path).log_path(row.key).read_text()
    assert len(lines(tmp_path / "pids")) == 2 and all(
        is_gone(int(p)) for p in lines(tmp_path / "pids")
    )


def test_a_job_has_its_own_memory_and_thread_cap_and_no_test_targets(tmp_path, monkeypatch):
    for name in ("OMP", "OPENBLAS", "NUMBA"):
        monkeypatch.setenv(f"{name}_NUM_THREADS", "2")
    names = [model("Hungry"), model("Linear"), model("Spy")]
    hungry, plain, spy = run(names, [small_task()], out=tmp_path, threads=1, seed=7).itertuples()
    assert hungry.peak_memory_mb > 300 > 2 * plain.peak_memory_mb
    seen = Store(tmp_path).predictions(spy.key)
    assert sorted(seen["artifact_sizes"]) == [30 * 2, 80, 80 * 2] and seen["artifact_datasets"] == 0
    assert set(seen["artifact_threads"]) == {1}
    data = small_task().make(0, 0)
    assert spy.nrmse == pytest.approx(nrmse(seen["mean"], data.y_test, data.y_train.mean()))
    assert (spy.seed, spy.threads, spy.data_fingerprint) == (7, 1, data.fingerprint())
    assert json.loads(spy.versions)["numpy"] == np.__version__ and spy.cpu


COMPILING = """
import numba
import numpy as np

@numba.njit(cache=True)
def twice(x):
    return 2 * x

class Model:
    def fit(self, X, y):
        twice(1)
        return self

    def predict(self, X):
        return np.zeros(len(X))

    def artifacts(self):
        return {"compiled": np.array([sum(twice.stats.cache_misses.values())])}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps a server between jobs")
def test_no_job_carries_the_memory_of_a_compilation(tmp_path):
    (tmp_path / "compiling.py").write_text(COMPILING)
    (key,) = run([f"{tmp_path}/compiling.py:Model"], [small_task()], out=tmp_path / "out").key
    assert Store(tmp_path / "out").predictions(key)["artifact_compiled"] == [0]


def test_only_what_changed_runs_again_and_old_rows_drop_out(tmp_path):
    file, helper, trace = tmp_path / "mine.py", tmp_path / "helper.py", tmp_path / "trace"
    shutil.copy(MISBEHAVING, helper)
    file.write_text("from helper import Linear\n")
    mine = {"name": "mine", "model": f"{file}:Linear", "parameters": {"trace": str(trace)}}
    fixed = model("Linear", trace=trace)

    def fits(models, repeats=1, revision="1"):
        before = len(lines(trace))
        run(models, [small_task(revision)], repeats=repeats, out=tmp_path / "out")
        return len(lines(trace)) - before

    assert fits([mine], repeats=2) == 2
    assert fits([fixed, mine]) == 1
    assert fits([mine, fixed]) == 0
    assert fits([fixed, mine | {"parameters": {"trace": str(trace), "shrink": 0.5}}]) == 1
    table = pd.read_csv(tmp_path / "out" / "results.csv")
    assert ["shrink" in text for text in table.parameters[table.model == "mine"]] == [True]
    assert fits([mine], repeats=2) == 0
    for edited in (file, helper):
        edited.write_text(edited.read_text() + "Linear.edited = True\n")
        assert fits([fixed, mine]) == 1
    assert fits([fixed, mine], revision="2") == 2
    assert len(load_results(tmp_path / "out")) == 2


def test_a_new_revision_of_a_registered_model_is_a_new_job(monkeypatch):
    from gnet.bench.api import plan_from
    from gnet.bench.running.jobs import expand
    from gnet_baselines.gbt import BoostedTrees

    def keys():
        return [job.key for job in expand(plan_from(None, models=["gbt", "gp"], tasks=["park"]))]

    before = keys()
    monkeypatch.setattr(BoostedTrees, "revision", 99)
    assert [a == b for a, b in zip(before, keys(), strict=True)] == [False, True]


def test_retry_failed_reruns_only_failures(tmp_path):
    models = [model("Flaky", trace=tmp_path / "ready"), model("Linear", trace=tmp_path / "trace")]
    settings = {"models": models, "tasks": [small_task()], "out": tmp_path}
    assert list(run(**settings).status) == ["failed", "ok"]
    (tmp_path / "ready").touch()
    assert list(run(**settings).status) == ["failed", "ok"]
    assert list(run(**settings, retry_failed=True).status) == ["ok", "ok"]
    assert len(lines(tmp_path / "trace")) == 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_process_and_resumes(tmp_path, stop):
    first, second = tmp_path / "first", tmp_path / "second"
    (tmp_path / "second.hold").touch()
    models = [model("Linear", trace=first), model("Waits", trace=second)]
    flags = ["run", "--task=park", f"--out={tmp_path}/out", *(f"--model={m}" for m in models)]
    with subprocess.Popen(
        command(*flags),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        (pid,) = wait_for(lambda: lines(second))
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (-9 if stop == signal.SIGKILL else 130)
    wait_for(lambda: is_gone(int(pid)), 20)
    (tmp_path / "second.hold").unlink()
    assert list(run(models, ["park"], out=tmp_path / "out").status) == ["ok", "ok"]
    assert (len(lines(first)), len(lines(second))) == (1, 2)


def test_a_write_that_fails_blames_no_model_and_the_run_resumes(tmp_path):
    """A limit on file size stands in for a full disk: the write really fails part-way."""
    trace, out = tmp_path / "trace", tmp_path / "out"
    flags = [
        f"--model={model('Linear', trace=trace)}",
        "--task=diabetes",
        "--task=park",
        "--repeats=1",
    ]
    limit = (100_000, 100_000)
    full = gnet(
        "run",
        *flags,
        f"--out={out}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    assert full.returncode == 2 and "resumes" in full.stderr and "Traceback" not in full.stderr
    assert list(load_results(out).task) == ["diabetes"] and not list(out.rglob("*.partial"))
    rows = run([model("Linear", trace=trace)], ["diabetes", "park"], repeats=1, out=out)
    assert list(rows.status) == ["ok", "ok"] and len(lines(trace)) == 2


def test_two_runs_share_a_folder_and_its_work(tmp_path):
    trace = tmp_path / "trace"
    flags = [
        "run",
        "--task=diabetes",
        f"--model={model('Linear', trace=trace)}",
        f"--out={tmp_path}",
    ]
    processes = [subprocess.Popen(command(*flags, "--jobs=2")) for _ in range(2)]
    assert [process.wait(300) for process in processes] == [0, 0]
    assert list(pd.read_csv(tmp_path / "results.csv").repeat) == [0, 1, 2, 3, 4]
    assert len(lines(trace)) == 5


def test_dask_gives_the_local_metrics_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    from concurrent.futures import ThreadPoolExecutor

    import psutil

    file, trace = shutil.copy(MISBEHAVING, tmp_path / "mine.py"), tmp_path / "trace"
    models = [f"{file}:Waits(trace={str(trace)!r})", "gbt(n_trees=5)", Ridge(alpha=2)]
    settings = {"models": models, "tasks": [small_task()], "repeats": 2}
    local = run(**settings, jobs=2)
    trace.unlink()
    (tmp_path / "trace.hold").touch()
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        running = pool.submit(run, **settings, scheduler=cluster.scheduler_address)
        job = psutil.Process(int(wait_for(lambda: lines(trace))[0]))
        (tmp_path / "mine.py").unlink()  # Workers must get the code with the job.
        job.parents()[2].kill()  # Past its server and its guard.
        wait_for(lambda: is_gone(job.pid), 20)
        (tmp_path / "trace.hold").unlink()
        remote = running.result(300)
    columns = ["key", "status", "nrmse", "data_fingerprint"]
    pd.testing.assert_frame_equal(remote[columns], local[columns], check_exact=True)
    assert set(remote.status) == {"ok"} and len(lines(trace)) > 2


def test_a_newer_or_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="of its own"):
        run(["gp"], ["park"], out=tmp_path)
    (tmp_path / "folder.json").write_text('{"format": 99}')
    with pytest.raises(ValueError, match="newer"):
        run(["gp"], ["park"], out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_format_1_folder_still_opens_and_its_jobs_are_still_done():
    from gnet.bench.api import plan_from
    from gnet.bench.running.runner import survey

    store = Store(DATA / "format1" / "run")
    (row,) = load_results(store.folder).itertuples()
    stored = pd.read_csv(store.folder / "results.csv")
    assert (
        row.nrmse == pytest.approx(stored.nrmse[0]) and len(store.predictions(row.key)["std"]) == 89
    )
    plan = plan_from(
        DATA / "format1" / "plan.toml", models=["neighbours"], tasks=["diabetes"], repeats=1
    )
    assert [record.key for _, record in survey(plan, store, False)] == [row.key]


def test_the_paper_plan_starts_from_the_published_rows(tmp_path):
    (row,) = run(
        ["svecchia"], ["branin"], [64_000], 1, tmp_path, plan=DATA / "reuse.toml"
    ).itertuples()
    assert row.origin == "published" and row.nrmse == Store.published().get(row.key).nrmse


def test_a_crash_or_a_leak_costs_only_its_own_job(tmp_path):
    rows = run([model("Moody", trace=tmp_path / "servers")], [small_task()], repeats=4)
    assert list(rows.status) == ["ok", "failed", "ok", "ok"]
    assert rows.peak_memory_mb[0] > 300 > 2 * rows.peak_memory_mb[2]
    assert len(set(lines(tmp_path / "servers"))) == 1


def test_a_models_own_quantiles_and_density_are_scored():
    (row,) = run([model("Uniform")], [small_task()]).itertuples()
    data = small_task().make(0, 0)
    inside = np.abs(data.y_test - data.y_train.mean()) < data.y_train.std()
    assert row.coverage_50 == pytest.approx(inside.mean())
    assert row.nlpd == pytest.approx(np.log(4))


LEAKING_SETTING = """
import os

import numpy as np

SHIFT = None


class Shifted:
    raw_data = True

    def __init__(self, shift=0.0):
        self.shift = shift

    def fit(self, X, y):
        global SHIFT
        if SHIFT is None:
            SHIFT = self.shift
        self.n_parameters_ = os.getppid()
        return self

    def predict(self, X):
        return np.full(len(X), 1 / SHIFT)
"""


def test_the_settings_of_a_sweep_share_a_server_and_leave_no_trace_in_it(tmp_path):
    (tmp_path / "leaking.py").write_text(LEAKING_SETTING)
    sweep = f"{tmp_path}/leaking.py:Shifted(shift={{0, 1, 2, 4}})"
    rows = run(tasks=[small_task()], models=[sweep], out=tmp_path / "out", jobs=1)
    rows = rows.sort_values("model")
    assert list(rows.status) == ["failed", "ok", "ok", "ok"]
    y_test = small_task().make(0, 0).y_test
    expected = [np.sqrt(np.mean((y_test - 1 / shift) ** 2)) for shift in (1, 2, 4)]
    np.testing.assert_allclose(rows.rmse[1:], expected)
    assert rows.n_parameters.nunique() == 1 or sys.platform != "linux"
