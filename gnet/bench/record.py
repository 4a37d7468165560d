"""One row of results."""

from dataclasses import dataclass, field
from typing import Any

STATUSES = ("ok", "failed", "timeout", "skipped")
FAILURES = ("failed", "timeout")


@dataclass(frozen=True, kw_only=True)
class Record:
    """A finished job. The fields are the columns of results.csv; docs/formats.md defines them."""

    suite: str
    task: str
    n_train: int | None = None
    n_features: int | None = None
    repeat: int
    model: str
    status: str
    message: str = ""
    nrmse: float | None = None
    nrmse_printed: float | None = None
    nrmse_group_median: float | None = None
    coverage: float | None = None
    interval_length: float | None = None
    crps: float | None = None
    nlpd: float | None = None
    fit_seconds: float | None = None
    predict_seconds: float | None = None
    peak_memory_mb: float | None = None
    n_parameters: int | None = None
    seed: int
    threads: int
    size: int
    parameters: dict[str, Any] = field(default_factory=dict)
    model_source: str = ""
    model_revision: str = ""
    data_fingerprint: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    commit: str = ""
    cpu: str = ""
    finished: str = ""
    origin: str = "local"
    model_id: str
    series_id: str
    key: str
