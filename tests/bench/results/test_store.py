import json

import pytest
from rows import record

from gnet.bench import load_results
from gnet.bench.results.store import Store


@pytest.mark.parametrize(
    ("n_lost", "is_counted", "message"),
    [(1, True, "lost 1 of its 4 rows"), (2, False, "lost all rows of b on branin")],
)
def test_a_packed_table_that_was_cut_at_a_line_names_its_loss(
    tmp_path, n_lost, is_counted, message
):
    Store(tmp_path).pack([record(model, 0.1, repeat=k) for model in "ab" for k in range(2)], {})
    if not is_counted:  # As release 0.1 wrote it.
        index = json.loads((tmp_path / "folder.json").read_text())
        del index["rows"]
        (tmp_path / "folder.json").write_text(json.dumps(index))
    assert len(load_results(tmp_path)) == 4
    lines = (tmp_path / "results.csv").read_text().splitlines(keepends=True)
    (tmp_path / "results.csv").write_text("".join(lines[:-n_lost]))
    with pytest.raises(ValueError, match=message):
        load_results(tmp_path)
