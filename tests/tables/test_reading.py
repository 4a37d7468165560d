import csv
import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, read_inputs

from gnet.bench.plugins.table_task import table_task
from gnet.tables.cells import number
from gnet.tables.dates import days
from gnet.tables.options import ReadOptions
from gnet.tables.text import to_csv
from gnet.tables.training import Roles, read_training

TEXT = (DATA / "samples.csv").read_text("utf-8")
HEADER, *ROWS = csv.reader(TEXT.splitlines())
FRAME = pd.read_csv(DATA / "samples.csv", parse_dates=["day"])
EXPECTED = np.column_stack(
    [
        *(FRAME.site == site for site in ("Köln", "Lyon", "Århus")),
        (FRAME.day - pd.Timestamp(0)).dt.days,
        FRAME.iloc[:, 2:],
    ]
)


@pytest.fixture
def read(tmp_path):
    def read(content, target="YIELD ", roles=None, **options):
        path = tmp_path / "table.csv"
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_training(path, Roles(target, **roles or {}), ReadOptions(**options))

    return read


def table(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def with_column(k, change, delimiter=","):
    return table([HEADER, *([*r[:k], change(r[k]), *r[k + 1 :]] for r in ROWS)], delimiter)


def respelt(layout):
    return with_column(1, lambda day: f'"{datetime.date.fromisoformat(day):{layout}}"')


def assert_clean(data):
    np.testing.assert_array_equal(np.column_stack([data.X, data.y]), EXPECTED)


FORMS = {
    **{
        e: TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "pipes": TEXT.replace(",", " | "),
    "spaces": table([["site", "day", "T", "load", "yield"], *ROWS], "   "),
    "numpy header": "# " + table([["site", "day", "T", "load", "yield"], *ROWS], " "),
    "matlab header": "% made by run.m\n% "
    + table([["site", "day", "T", "load", "yield"], *ROWS], " "),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": TEXT.replace(",", "\t").replace(".", ","),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "quoted": table([[f'"{cell}"' for cell in row] for row in (HEADER, *ROWS)], ", "),
    "title": "Harvest, 2024\nExported,2024-06-01,,,\n\n" + TEXT,
    "comments": "# one, two\n# three\n" + TEXT + "# the end\n",
    "units": table([HEADER, ["", "", "°C", "kg", "t"], *ROWS]),
    "dashes for units": table([HEADER, ["", "", "-", "-", "-"], *ROWS]),
    "trailing minus": with_column(2, lambda v: f"{v[1:]}-" if v[0] == "-" else v),
    "full width": with_column(3, lambda value: value.replace("1", "１")),
    "total": TEXT + "Total,,1,2,3\nSource: the farm\n",
    "empty rows and columns": table(
        [["", *r[:2], "", *r[2:], ""] for r in (HEADER, *ROWS)]
    ).replace("\n", "\n,,,\n\n"),
    "stray spaces": TEXT.replace(",", " ,\xa0"),
    "letter case": TEXT.replace("Lyon", "LYON", 3),
    "pandas index": FRAME.to_csv(),
    "thousands": with_column(3, lambda value: f'"{float(value):,}"'),
    "currency": with_column(3, lambda value: f"€{value}"),
    "unicode minus": with_column(2, lambda value: value.replace("-", "−")),
    **{
        layout: respelt(layout)
        for layout in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y", "%FT%TZ")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, form):
    assert_clean(read(FORMS[form]))


def test_another_code_page_is_read_by_its_name(read):
    content = "город,yield\nМосква,1\nКазань,2\n".encode("cp1251")
    assert "--encoding" in str(read(content).notes[0])
    assert read(content, encoding="cp1251").encoding.features[0].levels == ["казань", "москва"]


def test_a_percent_sign_may_start_a_columns_name(read):
    assert read("% fat,% water,yield\n1,2,3\n4,5,6\n").encoding.input_names() == [
        "% fat",
        "% water",
    ]


def test_a_row_of_weight_zero_needs_no_target(read):
    data = read("a,w,yield\n1,1,2\n2,0,\n3,1,4\n", roles={"weight": "w"})
    assert list(data.weights) == [1, 0, 1]


def test_no_header(read):
    data = read(table(ROWS), "last")
    assert_clean(data)
    assert "No header" in str(data.notes[0])


def test_a_workbook_with_a_title_margins_and_a_second_sheet(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["read me"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Data", startrow=3, startcol=2, index=False)
        book.sheets["Data"]["A1"] = "Harvest"
    assert_clean(read((tmp_path / "book.xlsx").read_bytes()))
    with pytest.raises(ValueError, match="--sheet"):
        read(None, "last")
    assert_clean(read(None, "last", sheet="data"))


def test_parquet(read):
    pytest.importorskip("pyarrow")
    assert_clean(read(FRAME.set_axis(FRAME.index * 2 + FRAME.index % 2).to_parquet()))


@pytest.mark.parametrize(
    ("file", "target", "shape"),
    [
        ("Concrete_Data.xls", "Concrete compressive strength(MPa, megapascals)", (1030, 8)),
        ("ENB2012_data.xlsx", "y1", (768, 9)),
        ("airfoil_self_noise.dat", "6", (1503, 5)),
        ("parkinsons_updrs.data", "total_updrs", (5875, 21)),
    ],
)
def test_the_uci_files_as_they_are(uci_folder, file, target, shape):
    assert read_training(uci_folder / file, Roles(target), ReadOptions()).X.shape == shape


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        (
            "a,yield\n1,2\n3,4\nlots,5\n7,8\n",
            "row 4, column 'a'.*--missing-word",
            {"missing_words": ("lots",), "missing": "drop"},
            [1, 3, 7],
        ),
        (
            "a,yield\n1,2\n3,4\ninf,5\n7,8\n",
            "row 4, column 'a'.*--ignore-row 4",
            {"ignore_rows": (4,)},
            [1, 3, 7],
        ),
        ("a,yield\n1,2\nNA,4\n5,5\n", "row 3, column 'a'.*--missing", {"missing": "drop"}, [1, 5]),
        (
            "a;yield\n1.234;2\n5.678;4\n",
            "row 2, column 'a'.*--decimal",
            {"decimal": ","},
            [1234, 5678],
        ),
        (
            'a,yield\n"1,234",2\n"5,678",4\n',
            "row 2, column 'a'.*--decimal",
            {"decimal": ","},
            [1.234, 5.678],
        ),
        (
            "a,yield\n01/02/1970,2\n01/03/1970,4\n",
            "row 2, column 'a'.*--date-order",
            {"date_order": "mdy"},
            [1, 2],
        ),
        ("a,yield\n1,2\n3,5,4\n5,6\n7,8\n", "row 3, has 3 cells", {"ignore_rows": (3,)}, [1, 5, 7]),
        (
            "a b yield\n1 1 2\n3 4\n5 1 6\n7 1 8\n",
            "row 3, has 2 cells",
            {"ignore_rows": (3,)},
            [1, 5, 7],
        ),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_names_its_place_and_the_option_that_settles_it(
    read, content, message, options, first
):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert list(read(content, **options).X[:, 0]) == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,yield\n", "no rows"),
        ("a,yeild\n1,2\n", "Did you mean 'yeild'"),
        ("a,a,yield\n1,2,3\n", "two columns"),
        ("a,yield\n10%,1\n20,2\n", "row 3, column 'a'.*no percent sign"),
        ("a,yield\n1,2020-01-05\n2,2020-02-07\n", "must hold numbers"),
        (b"\x00\x01\x02\x00\x00\x07" * 9, "not a text file"),
        (b"PK\x03\x04 cut short", "damaged"),
        ('a,yield\n1,2\n"3,4\n5,6\n7,8\n', "quotation"),
        ("x," * 6000 + "yield\n", "limit is 5,000"),
        ("a,yield\n" + "".join(f"c{k % 600},1\n" for k in range(700)), "limit is 500"),
        ("a,yield\n" + "".join(f"{k} kg,1\n" for k in range(20)), "with a unit"),
    ],
    ids=range(12),
)
def test_an_unusable_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_oversized_files_are_refused_before_they_are_read(read, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ1000000"] = "yield", 1
    book.save(tmp_path / "table.csv")
    with pytest.raises(ValueError, match="more cells than the limit"):
        read(None)
    monkeypatch.setattr("gnet.tables.formats.grid.MAX_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "table.csv", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(5 * 2**20))
    with pytest.raises(ValueError, match="unpacks to more"):
        read(None)
    with pytest.raises(ValueError, match="larger than the limit"):
        read("1,2\n" * 2**19)


def test_filling_is_announced_and_uses_training_rows_alone(read):
    data = read(
        "a,yield\n" + "".join(f"{a},{k}\n" for k, a in enumerate(["", 1, 2, 4, 8, 16])) + "5,\n",
        missing="fill",
    )
    assert sum("missing values" in note.text for note in data.notes) == 2 and len(data.y) == 6
    for fold in range(3):
        split = table_task("t", data, 3).make(0, fold)
        X, y = np.vstack([split.X_train, split.X_test]), np.append(split.y_train, split.y_test)
        assert X[y == 0] == pytest.approx(split.X_train[split.y_train > 0].mean())


def test_columns_can_be_chosen_and_groups_stay_in_one_fold(read):
    assert read(TEXT, roles={"drop": ("site,DAY",)}).X.shape == (30, 2)
    data = read(TEXT, roles={"columns": ("load", "site"), "group": "site"})
    for fold in range(3):
        split = table_task("t", data, 3).make(0, fold)
        assert not (split.X_train[:, 1:] @ split.X_test[:, 1:].T).any()
    with pytest.raises(ValueError, match="number of groups, 3"):
        table_task("t", data, 5)


def test_new_rows_are_matched_by_name_and_encoded_as_in_training(read, tmp_path):
    encoding, path = read(TEXT).encoding, tmp_path / "new.csv"
    path.write_text("LOAD;extra;temp (°c);Day;site\n10,5;x;2;13.01.1970;lyon\n", encoding="cp1252")
    assert read_inputs(path, encoding).tolist() == [[0, 1, 0, 12, 2, 10.5]]
    path.write_text(TEXT.replace("Lyon", "Oslo"), encoding="utf-8")
    with pytest.raises(ValueError, match=r"row 4, column 'site'.*not seen"):
        read_inputs(path, encoding)
    path.write_text(TEXT.replace("load", "mass"), encoding="utf-8")
    with pytest.raises(ValueError, match="lacks the model's column 'load'"):
        read_inputs(path, encoding)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_survives_either_mark(value):
    assert number(repr(value), ".") == number(repr(value).replace(".", ","), ",") == value


def test_times_and_zones():
    assert days("1970-01-02T08:00:00+02:00", "dmy") == days("2.1.1970 6:00 AM", "mdy") == 1.25


def test_text_in_a_csv_is_no_formula():
    frame = pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "n": [-1, 2, 3]})
    assert to_csv(frame) == "'=name,n\n'=1+1,-1\n'@x,2\nplain,3\n"


@pytest.mark.parametrize("spoilt", ["about 2", "inf"])
def test_a_spoilt_first_row_is_not_taken_for_the_header(tmp_path, spoilt):
    path = tmp_path / "table.csv"
    path.write_text(f"a,y\n{spoilt},1.5\n" + "".join(f"{k},{k * k}\n" for k in range(30)))
    with pytest.raises(ValueError, match="row 2, column 'a'"):
        read_training(path, Roles("last"), ReadOptions())


@pytest.mark.parametrize("labels", [["#7", "S1", "S2", "#8", "S3"], ["red", "#00ff00", "red"] * 2])
def test_a_label_may_start_with_a_hash(read, labels):
    rows = "".join(f"{label},{k},{2 * k}\n" for k, label in enumerate(labels))
    comments = f"# a remark, 1, 2\n#{labels[2]},50,99\n"
    assert list(read(f"id,a,yield\n{rows}{comments}").y) == [2 * k for k in range(len(labels))]


def test_a_row_of_numbers_may_be_commented_out(read):
    assert list(read("id,a,yield\n1,1,2\n#2,5,9\n3,2,4\n4,3,6\n").y) == [2, 4, 6]


def test_ascii_is_no_other_encoding(read):
    text = "id,a,yield\n" + "".join(f"{k * 2654435761:x}f,{k},{k}\n" for k in range(300))
    assert not any("cp1252" in note.text for note in read(text).notes)
