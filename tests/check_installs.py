"""Install HEAD as a wheel and from a git URL, read-only; run `quick` and draw the paper's figures.

Arguments are passed on to `gnet run quick`. Run by `tox -e package`.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SHIPPED = [
    "gnet/py.typed",
    "gnet/r/session.R",
    "gnet_suites/duqling/rows.R",
    "gnet_suites/duqling/study.toml",
    "gnet/report/page.html.jinja",
    "gnet_suites/presets/quick.toml",
    "gnet_suites/classification/tables.toml",
    "gnet_suites/simulators/sets.toml",
    "gnet_suites/tabular/tables.toml",
    "gnet_results/folder.json",
    "gnet_results/results.csv",
]


def call(*command, **options):
    subprocess.run([*map(str, command)], check=True, **options)


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def check(requirement, base):
    environment, work = base / "environment", base / "work"
    venv.create(environment, with_pip=True)
    pip = [environment / "bin" / "python", "-m", "pip"]
    call(*pip, "install", "--quiet", "--constraint", ROOT / "constraints.txt", requirement)
    work.mkdir()
    for name in ("baselines", "suites"):
        (work / f"{name}.py").write_text("raise SystemExit('the user file was imported')\n")
    call("chmod", "-R", "a-w", environment)
    # Root ignores permissions unless it gives that power up.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    before, variables = files_in(environment), os.environ | {"XDG_CACHE_HOME": str(base / "cache")}
    gnet = [*unprivileged, environment / "bin" / "gnet"]
    try:
        call(*gnet, "run", "quick", "--with-published", *sys.argv[1:], cwd=work, env=variables)
        for number in range(1, 7):
            call(*gnet, "report", "--figure", number, cwd=work, env=variables)
        assert files_in(environment) == before, "the installed files were written to"
    finally:
        call("chmod", "-R", "u+w", environment)
    with (work / "runs" / "quick" / "results.csv").open() as table:
        assert any(row["status"] == "ok" for row in csv.DictReader(table))
    shutil.rmtree(base)
    print(f"passed: {requirement}")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call("git", "clone", "--quiet", ROOT, folder / "source")
        call(
            sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, folder / "source"
        )
        (wheel,) = folder.glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            assert not set(SHIPPED) - set(archive.namelist())
        check(wheel, folder / "wheel")
        check(f"git+{ROOT.as_uri()}", folder / "git")


if __name__ == "__main__":
    main()
