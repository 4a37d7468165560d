"""Compressed tables, arrays from simulators, and files beyond the limits."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from support import DATA

from gnet.tables.formats import grid, limits
from gnet.tables.options import ReadOptions
from gnet.tables.training import Roles, read_training

X = np.random.default_rng(0).normal(size=(12, 3))
y = X.sum(axis=1)
TEXT = (DATA / "samples.csv").read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(content, target="y", **options):
        (tmp_path / "table").write_bytes(content)
        return read_training(tmp_path / "table", Roles(target), ReadOptions(**options))

    return read


def written(write, *arguments, **named):
    stream = io.BytesIO()
    write(stream, *arguments, **named)
    return stream.getvalue()


def zipped(stream, files):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


PACKED = {
    "gzip": gzip.compress(TEXT),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip from a Mac": written(
        zipped, {"a/t.csv": TEXT, "__MACOSX/a/._t.csv": b"\0", "a/.DS_Store": b""}
    ),
}
ARRAYS = {
    "npz": written(np.savez, X=X, y=y),
    "compressed npz with settings": written(np.savez_compressed, X=X, y=y, dt=0.1, time=np.ones(5)),
    "records": written(np.save, np.rec.fromarrays([*X.T, y], names="a,b,c,y")),
    "mat with a row vector": written(savemat, {"X": X, "y": y}),
    "compressed mat": written(savemat, {"X": X, "y": y[:, None]}, do_compression=True),
    "mat struct": written(savemat, {"runs": {"X": X, "y": y}}),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_compressed_table_is_the_plain_one(read, form):
    np.testing.assert_array_equal(read(PACKED[form], "yield").X, read(TEXT, "yield").X)


@pytest.mark.parametrize("form", ARRAYS)
def test_arrays(read, form):
    data = read(ARRAYS[form])
    assert np.array_equal(data.X, X) and np.array_equal(data.y, y)


def test_a_plain_matrix_in_any_layout(read):
    data = read(written(np.save, np.asfortranarray(np.column_stack([X, y]), ">f8")), "last")
    assert np.array_equal(data.X, X) and np.array_equal(data.y, y)


@pytest.mark.parametrize("form", [*PACKED, *ARRAYS])
def test_a_file_that_is_cut_short_says_so(read, form):
    content = (PACKED | ARRAYS)[form]
    with pytest.raises(ValueError, match=r"damaged|cut short"):
        read(content[: len(content) * 2 // 3])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("loading ran code",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(np.save, np.array([Trap()])), "pickled"),
        (written(np.savez, X=X, y=np.array([Trap()] * 12)), "pickled"),
        (written(np.savez, X=X.T, y=y), "transpose"),
        (written(np.savez, X=X + 1j, y=y), "real numbers"),
        (written(zipped, {"a.csv": TEXT, "b.csv": TEXT}), "--sheet"),
        ((b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + b"\x89HDF", "-v7"),
    ],
    ids=range(6),
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_too_many_cells_are_refused_before_parsing(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 200_000)
    monkeypatch.setattr(grid, "_trimmed", lambda *_: pytest.fail("it was parsed"))
    text = b"a,b,y\n" + b"1,2,3\n" * 70_000
    for content in (text, gzip.compress(text), written(np.savez_compressed, y=np.zeros(210_000))):
        with pytest.raises(ValueError, match="more cells than the limit"):
            read(content)


def test_a_small_archive_may_not_unpack_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_BYTES", 2**20)
    with pytest.raises(ValueError, match="unpacks to more"):
        read(gzip.compress(b"0" * 2**21))
