import numpy as np
import pandas as pd
import pytest
from rows import record
from scipy import stats

from gnet.bench.results.table import as_frame
from gnet.report.tables.contests import contests
from gnet.report.tables.leaderboard import brief_leaderboard, leaderboard
from gnet.report.tables.paired import headline
from gnet.report.tables.summary import summary


def opening(records, focus=()):
    return " ".join(headline(contests(as_frame(records), (), {}), focus))


def standings(records, metric="nrmse", size="all"):
    board = leaderboard(as_frame(records))
    return board[(board.metric == metric) & (board["size"] == size)].set_index("model")


def on_tasks(model, errors, **changes):
    return [record(model, error, f"task {k}", **changes) for k, error in enumerate(errors)]


def test_the_rank_is_by_the_geometric_mean_of_ratios_to_each_tasks_best():
    records = on_tasks("a", [1, 1, 8]) + on_tasks("b", [1.5, 1.5, 1])
    board = standings(records)
    assert board["rank"].to_dict() == {"b": 1, "a": 2}
    assert list(board.to_best) == pytest.approx([1.5 ** (2 / 3), 2])
    assert list(board.win_share) == pytest.approx([1 / 3, 2 / 3])
    assert "level with a" in opening(records)


def test_an_interval_is_students_t_on_the_log_ratios():
    errors = [1.5, 2, 3, 2.5]
    records = on_tasks("gnet", [1] * 4) + on_tasks("b", errors)
    expected = np.exp(stats.ttest_1samp(np.log(errors), 0).confidence_interval())
    assert list(standings(records).loc["b", ["ratio_low", "ratio_high"]]) == pytest.approx(expected)
    assert "gnet leads" in opening(records)


@pytest.mark.parametrize("extra", [["ridge"], ["ridge", "lasso"]])
def test_a_case_that_few_models_have_ranks_nobody(extra):
    records = [record(model, 1 + k) for k, model in enumerate("abc")]
    records += [record(model, 100, size=size) for model in extra for size in (500, 4000)]
    board = standings(records)
    assert list(board["rank"][[*"abc"]]) == [1, 2, 3] and set(board.to_best[extra].round()) == {100}


def test_no_lead_is_claimed_over_a_better_model_with_fewer_cases():
    records = [*on_tasks("ridge", [9, 9]), *on_tasks("gp", [1])]
    records.append(record("gp", None, "task 1", status="skipped"))
    assert "leads" not in opening(records)


def test_errors_are_floored():
    board = standings(on_tasks("a", [1e-15, 2]) + on_tasks("b", [1e-7, 1]))
    assert list(board.to_best) == pytest.approx([1, 2**0.5])


def test_more_sizes_repeats_or_twins_of_a_task_do_not_narrow_an_interval():
    def records(**changes):
        return on_tasks("a", [1, 2, 3, 4], **changes) + on_tasks("b", [2, 2, 2, 2], **changes)

    more = [r for size in (500, 900) for k in range(3) for r in records(size=size, repeat=k)]
    twins = [record(r.model, r.nrmse, f"{r.task} again", family=r.task) for r in records()]
    columns = ["to_best", "to_best_low", "to_best_high"]
    for larger in (more, records() + twins):
        pd.testing.assert_frame_equal(standings(larger)[columns], standings(records())[columns])


def test_splits_are_pooled_before_the_ratio():
    splits = {"a": (1, 7), "b": (5, 5)}
    records = [
        record(model, rmse / spread, repeat=k, rmse=rmse, n_test=10)
        for model, errors in splits.items()
        for k, (rmse, spread) in enumerate(zip(errors, (10, 30), strict=True))
    ]
    assert list(standings(records).to_best) == pytest.approx([1, 1])


@pytest.mark.parametrize("status", ["failed", "timeout", "skipped"])
def test_missing_a_hard_task_never_earns_a_rank(status):
    records = on_tasks("gnet", [2, 2, 2]) + on_tasks("shy", [1, 1])
    records.append(record("shy", None, "task 2", status=status))
    board = standings(records)
    assert list(board.index) == ["gnet", "shy"] and pd.isna(board["rank"]["shy"])
    assert (board.ratio["shy"], board.paired_jobs["shy"], board[status]["shy"]) == (0.5, 2, 1)
    line = summary(as_frame(records)).query("model == 'shy' and task == 'task 2'")
    assert line[status].item() == 1 and line.nrmse.isna().all()


def test_halves_sizes_noise_and_metrics_stand_apart_and_settings_are_shown():
    records = [
        record(model, e, half + noise, size, half=half, noise=noise, crps=1 / e, tuning=tuning)
        for model, e, tuning in (("a", 1, "paper"), ("b", 2, ""))
        for half in ("tuning", "unseen")
        for noise in ("noisy", "quiet")
        for size in (50, 400)
    ]
    shown = brief_leaderboard(leaderboard(as_frame(records))).query("Rank == '1'")
    assert len(shown) == 2 * (1 + 2 + 4) * 2
    assert set(zip(shown.Metric, shown.Settings, strict=True)) == {
        ("NRMSE", "the paper's"),
        ("CRPS", "the user's"),
    }


def test_mean_ranks_are_the_usual_ones_where_all_tasks_are_shared():
    errors = pd.DataFrame({"a": [1, 2, 3], "b": [2, 2, 1], "c": [3, 1, 2]}, dtype=float)
    board = standings([r for model in errors for r in on_tasks(model, errors[model])])
    assert board.mean_rank.to_dict() == pytest.approx(errors.rank(axis=1).mean().to_dict())


def test_the_headline_is_of_the_unseen_half_and_names_the_users_model():
    records = [
        record(model, error, half + task, half=half, tuning=tuning)
        for half, tasks, errors in (("tuning", "abc", (1, 2, 3)), ("unseen", "a", (2, 1, 4)))
        for task in tasks
        for model, error, tuning in zip(
            ("a", "b", "mine"), errors, ("tuned", "tuned", ""), strict=True
        )
    ]
    assert opening(records, ["mine"]) == (
        "unseena: mine ranks 3 of 3. Its NRMSE is 4.00 times that of b, on a single repeat, which "
        "cannot show that either is better."
    )


def test_times_are_of_the_jobs_that_one_machine_ran_for_every_model():
    records = [
        record(model, 0.1, task, cpu=cpu, fit_seconds=seconds, predict_seconds=0.0)
        for model, task, cpu, seconds in [
            *(("a", "branin", "new", 2.0), ("a", "park", "new", 50.0)),
            *(("b", "branin", "new", 4.0), ("b", "park", "old", 90.0)),
        ]
    ]
    board = leaderboard(as_frame(records)).set_index("model")
    assert board.seconds.to_dict() == pytest.approx({"a": 2, "b": 4})
    assert not board.other_machine.any()
