"""One row of results."""

import re
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, get_origin

STATUSES = ("ok", "failed", "timeout", "skipped")
FAILURES = ("failed", "timeout")


@dataclass(frozen=True, kw_only=True)
class Record:
    """A finished job. The fields are the columns of results.csv; docs/formats.md defines them."""

    suite: str
    task: str
    n_train: int | None = None
    n_features: int | None = None
    n_outputs: int | None = None
    n_classes: int | None = None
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
    coverage_50: float | None = None
    interval_score: float | None = None
    calibration: list[float] = field(default_factory=list)
    rmse: float | None = None
    fvu: float | None = None
    log_loss: float | None = None
    brier: float | None = None
    accuracy: float | None = None
    calibration_error: float | None = None
    n_test: int | None = None
    fit_seconds: float | None = None
    predict_seconds: float | None = None
    peak_memory_mb: float | None = None
    n_parameters: int | None = None
    n_groups: int | None = None
    outputs: str = ""
    seed: int
    threads: int
    size: int
    size_class: str = ""
    half: str = ""
    noise: str = ""
    family: str = ""
    tuning: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    model_source: str = ""
    model_revision: str = ""
    data_fingerprint: str = ""
    data_hash: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    commit: str = ""
    cpu: str = ""
    finished: str = ""
    origin: str = "local"
    model_id: str
    series_id: str
    key: str

    @property
    def case(self) -> tuple[str, int, int]:
        """The task, size and repeat, which together name the job's data."""
        return self.task, self.size, self.repeat

    @property
    def run_id(self) -> str:
        """The key with the time of finishing, which tells two runs of one job apart."""
        return f"{self.key} {self.finished}"

    def __post_init__(self) -> None:
        """Check the fields. A record may come from a file, and its hashes become part of paths."""
        for name, kind in _KINDS.items():
            if not isinstance(getattr(self, name), kind):
                raise ValueError(f"its {name} is {getattr(self, name)!r}")
        if self.status not in STATUSES or not re.fullmatch("[0-9a-f]{16}", self.key):
            raise ValueError("unknown status or key")
        if not re.fullmatch("[0-9a-f]*", self.data_hash):
            raise ValueError(f"its data_hash is {self.data_hash!r}")


def _accepted(kind: Any) -> Any:
    """Turn a field's annotation into what `isinstance` takes."""
    if kind == float | None:
        return Real | None
    return get_origin(kind) if get_origin(kind) in (dict, list) else kind


_KINDS = {column.name: _accepted(column.type) for column in fields(Record)}
