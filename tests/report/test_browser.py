"""The page as a browser lays it out and runs it."""

import json
import os
import re
import shutil
import subprocess

import pytest
from rows import folder, record

from gnet.report import build_report

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="needs chromium on PATH"),
    pytest.mark.usefixtures("no_pictures"),
]


def after(script, page, window="800,600"):
    """The page's markup once the script has run."""
    page.write_text(page.read_text("utf-8") + f"<script>{script}</script>", encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--window-size={window}"]
    flags += [f"--user-data-dir={page.parent}/profile"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [BROWSER, *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120
    )
    return done.stdout.decode()


def test_the_table_sorts(tmp_path):
    records = [record(m, e) for m, e in [("a", 9.0), ("b", 10.0), ("c", 0.5), ("d", None)]]
    click = "document.querySelectorAll('#summary th button')[3].click();"
    markup = after(click * 2, build_report([folder(tmp_path, records)]))
    summary = markup.partition('id="summary"')[2].partition("</table>")[0]
    assert re.findall(r"<td>([a-d])</td>", summary) == ["b", "a", "c", "d"]


@pytest.mark.parametrize("window", ["500,900", "1200,900"])
@pytest.mark.parametrize("table", ["claims", "problems"])
def test_no_verdict_or_cause_is_scrolled_out_of_sight(tmp_path, window, table):
    records = [record("gnet-1l", 0.003, size=64_000, repeat=k) for k in range(2)]
    records.append(record("mine", None, message="No such file: " + "/a_long_folder_name" * 12))
    script = f'const table = document.getElementById("{table}"), box = table.parentNode;'
    script += """
        for (let k = 0; k < 40; k++) table.tBodies[0].append(table.rows[1].cloneNode(true));
        document.title = JSON.stringify(
            [box.scrollWidth - box.clientWidth, box.scrollHeight - box.clientHeight]);
    """
    markup = after(script, build_report([folder(tmp_path, records)]), window)
    assert json.loads(re.search("<title>(.*)</title>", markup)[1]) == [0, 0]


def test_intervals_sort_by_their_lower_ends(tmp_path):
    errors = {"best": [1, 1], "a": [1.25, 1.2501], "b": [1.5, 1.5001], "c": [110, 110.01]}
    records = [record(m, e, f"task {k}") for m, each in errors.items() for k, e in enumerate(each)]
    click = """[...document.querySelectorAll('#leaderboard th button')]
        .find(button => button.textContent == '95% interval').click();"""
    markup = after(click, build_report([folder(tmp_path, records)]))
    board = markup.partition('id="leaderboard"')[2].partition("</table>")[0]
    assert re.findall(r"<td>(best|[a-c])</td>", board) == ["a", "b", "c", "best"]


@pytest.mark.parametrize(("typed", "n_shown"), [("m17", 1), ("nothing", 0)])
def test_a_filter_that_the_browser_restores_is_applied_and_says_if_nothing_matches(
    tmp_path, typed, n_shown
):
    records = [record(f"m{k}", 0.1 * k) for k in range(1, 20)]
    script = f"""document.getElementById("filter").value = "{typed}";
        window.setTimeout = callback => callback();
        window.dispatchEvent(new Event("pageshow"));
        document.title = JSON.stringify([
            document.querySelectorAll("#summary tbody tr:not([hidden])").length,
            !document.getElementById("no-match").hidden]);"""
    markup = after(script, build_report([folder(tmp_path, records)]))
    assert json.loads(re.search("<title>(.*)</title>", markup)[1]) == [n_shown, n_shown == 0]
