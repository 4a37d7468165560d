import pytest
from support import DATA, MISBEHAVING, ROOT

from gnet.bench import run
from gnet.bench.api import plan_from
from gnet.bench.running.jobs import expand
from gnet.bench.running.values import parse_duration

PLAN = 'note = "Größe"\nmodels = ["gp"]\n[[tasks]]\n  name = "branin"\nsizes = [100, 200]\n'
PAPER_MODELS = {
    "gnet-1l",
    "gnet-2l",
    "fnn-r",
    "fnn-s",
    "kan-1l",
    "kan-2l",
    "gp",
    "vecchia",
    "svecchia",
}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": ["gnett"]}, "Did you mean 'gnet'"),
        ({"tasks": ["brannin"]}, "Did you mean 'branin'"),
        ({"models": ["gp(n_start=2)"]}, "Did you mean 'n_starts'"),
        ({"models": ["gp(print(1))"]}, "Cannot read the parameters"),
        ({"models": [{"name": "gp", "parameter": {}}]}, "Did you mean 'parameters'"),
        ({"models": ["sklearn.svm:SVRR"]}, "Did you mean 'SVR'"),
        ({"models": ["sklarn.svm:SVR"]}, "No module"),
        ({"models": ["absent.py:Model"]}, "does not exist"),
        ({"models": ["gp", {"name": "gp", "model": "gbt"}]}, "Two different models"),
        ({"tasks": [{"name": "branin", "overrides": {"pg": {}}}]}, "Unknown model 'pg'"),
        ({"tasks": ["park", {"name": "park", "overrides": {"gp": {"n_starts": 1}}}]}, "averaged"),
        ({"tasks": ["cdft"], "sizes": [95_000]}, "Did you mean '95050'"),
        ({"repeats": 0}, "repeats must be"),
        ({"repeats": 10_000, "sizes": list(range(2, 100))}, "the limit is 200,000"),
        ({"timeout": "soon"}, "duration"),
        ({"plan": "quik"}, "Did you mean 'quick'"),
    ],
)
def test_a_mistake_is_refused_before_any_work(settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(**{"models": ["gp"], "tasks": ["branin"]} | settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_plan_reads_however_it_was_saved(encoding, newline, tmp_path):
    (tmp_path / "plan.toml").write_bytes(PLAN.replace("\n", newline).encode(encoding))
    plan = plan_from(tmp_path / "plan.toml")
    assert plan.note == "Größe" and [job.size for job in expand(plan)] == [100, 200]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAN.replace("models", "modles"), "Did you mean 'models'"),
        (PLAN.replace('"gp"', "“gp”"), "curly quotes"),
        ("format = 2\n" + PLAN, "Upgrade"),
        ('format = "1"\n' + PLAN, "without quotes"),
        ("#" * 2**21, "limit"),
    ],
    ids=range(5),
)
def test_a_bad_plan_file(text, message, tmp_path):
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        plan_from(tmp_path / "plan.toml")


def test_presets():
    quick, published, paper = (expand(plan_from(name)) for name in ("quick", "published", "paper"))
    assert {job.model.label for job in quick} >= PAPER_MODELS - {"fnn-r", "kan-2l"}
    assert not any(job.parameters for job in quick)
    assert {job.key for job in published} > {
        j.key for j in paper if j.model.label in PAPER_MODELS and j.model.label not in j.task.skips
    }
    changed = {(job.model.label, job.task.name): job.parameters for job in paper if job.parameters}
    assert changed == {("fnn-s", "cdft-paper"): {"learning_rate": 0.005}}


def test_flags_replace_a_plans_settings():
    path = ROOT / "examples" / "plan.toml"
    jobs = expand(plan_from(path, models=["neighbours"], sizes=[50], repeats=1))
    assert [(j.task.name, j.size) for j in jobs] == [("branin", 50), ("diabetes", 0)]
    assert jobs[0].parameters == {"count": 5}


def test_a_task_may_have_a_timeout_of_its_own(tmp_path):
    hangs = f"{MISBEHAVING}:Hangs(trace={str(tmp_path / 'pids')!r})"
    (row,) = run([hangs], [{"name": "park", "timeout": "1s"}], timeout="1h").itertuples()
    assert row.status == "timeout" and "1 s" in row.message


@pytest.mark.parametrize("path", [ROOT / "examples" / "plan.toml", DATA / "format1" / "plan.toml"])
def test_overrides_apply_to_one_task(path):
    jobs = [job for job in expand(plan_from(path)) if job.model.label == "neighbours"]
    assert {(j.task.name, *j.parameters.values()) for j in jobs} == {
        ("branin", 5),
        ("diabetes", 20),
    }


def test_durations():
    assert [*map(parse_duration, [1.5, "90", "10m", "1h30m", "2 min"])] == [1.5, 90, 600, 5400, 120]


def test_a_sweep_is_a_model_for_each_setting_and_shares_jobs_with_one_typed_alone():
    def jobs(*models):
        return {j.model.label: j for j in expand(plan_from(None, models=models, tasks=["park"]))}

    found = jobs("gbt(n_trees={5, 9}, learning_rate=0.1)")
    alone = jobs(label := "gbt(n_trees=9, learning_rate=0.1)")
    assert [job.parameters["n_trees"] for job in found.values()] == [5, 9]
    assert found[label].key == alone[label].key


def test_a_plans_grid_goes_by_its_name(tmp_path):
    (tmp_path / "plan.toml").write_text("""
        [[models]]
        name = "trees"
        model = "gbt"
        grid = { n_trees = [5, 9], learning_rate = [0.1] }
        [[tasks]]
        name = "park"
        models = ["trees"]
        overrides = { trees = { random_state = 3 } }
    """)
    assert {j.model.label: j.parameters for j in expand(plan_from(tmp_path / "plan.toml"))} == {
        f"trees(n_trees={n}, learning_rate=0.1)": {
            "n_trees": n,
            "learning_rate": 0.1,
            "random_state": 3,
        }
        for n in (5, 9)
    }


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"n_trees": []}, "values of n_trees"),
        ({"trees": [1]}, "Did you mean 'n_trees'"),
        ({"n_trees": [*range(1001)]}, "1,000 settings"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(ValueError, match=message):
        plan_from(None, models=[{"name": "gbt", "grid": grid}], tasks=["park"])
