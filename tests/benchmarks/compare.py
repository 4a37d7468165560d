"""Measures two commits against each other, on the cases of test_tracked.py.

    python tests/benchmarks/compare.py BASE [-k CASES]      the working tree against a commit
    python tests/benchmarks/compare.py --record COMMIT      a commit, into results/history

Each side is installed apart and runs under pytest-benchmark. The two start every round together on
one core, so the scheduler gives them turns of milliseconds, and other work slows both alike.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from scipy import stats

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / ".compare"
REFERENCE = "486b3ec"
"""Every record of the history holds ratios to this commit."""
LIMITS = {"time": 1.1, "nrmse": 1.1, "crps": 1.1, "megabytes": 1.2}
"""Ratios beyond which a case has regressed."""
COVERAGE = 0.03
"""How much further from 0.95 the coverage may move."""


def git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"git {' '.join(arguments)}: {done.stderr.strip()}")
    return done.stdout.rstrip("\n")


def install(reference):
    """The folder that holds this commit, or else the working tree, with its Numba cache."""
    name = git("rev-parse", "--verify", f"{reference}^{{commit}}")[:12] if reference else "tree"
    side = WORK / name
    if reference and (side / "installed").exists():
        return side
    shutil.rmtree(side / "site", ignore_errors=True)
    with tempfile.TemporaryDirectory() as source:
        if reference:
            git("archive", f"--output={source}/all.tar", name)
            shutil.unpack_archive(f"{source}/all.tar", source)
        else:
            for file in git("ls-files", "-z", "-c", "-o", "--exclude-standard").split("\0"):
                if (ROOT / file).is_file():
                    Path(source, file).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(ROOT / file, Path(source, file))
        options = "--quiet --no-deps --no-index --no-build-isolation --disable-pip-version-check"
        pip = [sys.executable, "-m", "pip", "install", *options.split()]
        subprocess.run([*pip, "--target", side / "site", source], check=True)
    (side / "installed").touch()
    return side


def start(side, peer, arguments, output):
    variables = {
        "PYTHONPATH": str(side / "site"),
        "NUMBA_CACHE_DIR": str(side / "numba"),
        "GNET_COMPARE_PEER": str(peer.fileno()),
        "PYTHONHASHSEED": "0",
        **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    }
    options = "-q -p no:cacheprovider --benchmark-enable --benchmark-timer=time.process_time"
    command = [sys.executable, "-P", "-m", "pytest", *options.split(), *arguments]
    with peer, output.with_suffix(".log").open("w") as log:
        return subprocess.Popen(
            [*command, f"--benchmark-json={output}", f"--junitxml={output.with_suffix('.xml')}"],
            cwd=ROOT,
            env=os.environ | variables,
            pass_fds=[peer.fileno()],
            stdout=log,
            stderr=subprocess.STDOUT,
        )


def measure(sides, arguments):
    """For each side, its cases by name. One that failed is None."""

    def compiled():
        return {path: path.stat().st_mtime for side in sides for path in side.rglob("*.nbc")}

    outputs = [WORK / "before.json", WORK / "after.json"]
    for _ in range(2):
        before = compiled()
        for output in outputs:
            output.unlink(missing_ok=True)
        pairs = zip(sides, socket.socketpair(), outputs, strict=True)
        runs = [start(side, peer, arguments, output) for side, peer, output in pairs]
        # A side without a cache has much to compile, which goes quicker on a core of its own.
        if hasattr(os, "sched_setaffinity") and all((side / "numba").exists() for side in sides):
            for run in runs:
                os.sched_setaffinity(run.pid, {max(os.sched_getaffinity(0))})
        statuses = [run.wait() for run in runs]
        if statuses[1] not in (0, 1):
            sys.exit(f"No case ran:\n{outputs[1].with_suffix('.log').read_text()}")
        if compiled() == before:
            break
        print("Code was compiled during the run. Measuring again.", file=sys.stderr)
    return [read(output) for output in outputs]


def read(output):
    text = output.read_text() if output.exists() else ""
    cases = {
        case["name"]: case["extra_info"]
        | {"group": case["group"]}
        | {"seconds": np.divide(case["stats"]["data"], case["extra_info"]["calls"])}
        for case in json.loads(text or "{}").get("benchmarks", [])
    }
    tests = ElementTree.parse(output.with_suffix(".xml")).iter("testcase")
    return cases | {t.get("name"): None for t in tests if {"failure", "error"} & {e.tag for e in t}}


def time_ratio(before, after):
    """The geometric mean over the rounds, and its 95% interval."""
    logs = np.log(after["seconds"] / before["seconds"])
    half = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs)
    return np.exp(logs.mean() + np.array([0, -half, half])).tolist()


def regressions(before, after):
    """What got worse. A case that the earlier commit cannot run is new, and has none."""
    if after is None:
        return ["fails"]
    if before is None:
        return []
    ratio, low, _ = time_ratio(before, after)
    worse = {"time": ratio > LIMITS["time"] and low > 1}
    for key in ("nrmse", "crps", "megabytes"):
        worse[key] = key in before and not after.get(key, np.inf) <= LIMITS[key] * before[key]
    worse["megabytes"] &= after["megabytes"] > before["megabytes"] + 1
    if "coverage" in before:
        off = [abs(side.get("coverage", 0) - 0.95) for side in (before, after)]
        worse["coverage"] = off[1] > off[0] + COVERAGE
    return [key.replace("megabytes", "memory") for key in worse if worse[key]]


def compared(sides, selection):
    """Each case on both sides. One that seems slower is measured again, in new processes."""
    cases = Path(__file__).with_name("test_tracked.py")
    before, after = measure(sides, [cases, "-k", selection])
    slower = [name for name in after if regressions(before.get(name), after[name]) == ["time"]]
    if slower:
        print(f"Measuring again: {', '.join(map(short, slower))}", file=sys.stderr)
        again = measure(sides, [f"{cases}::{name}" for name in slower])
        before, after = before | again[0], after | again[1]
    return {name: (before.get(name), after[name]) for name in after}


def short(name):
    return name.removeprefix("test_")


def print_table(cases):
    def both(pair, key, form):
        values = [format(side[key], form) if side and key in side else "" for side in pair]
        return " → ".join(values) if any(values) else ""

    columns = ["Case", "ms", "Time ratio", "Peak MB", "NRMSE", "CRPS", "Coverage", "Verdict"]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, pair in cases.items():
        line = [short(name), f"{1000 * pair[1]['seconds'].mean():.3g}" if pair[1] else ""]
        line.append("{:.2f} ({:.2f} to {:.2f})".format(*time_ratio(*pair)) if all(pair) else "")
        forms = {"megabytes": ".1f", "nrmse": "#.3g", "crps": "#.3g", "coverage": ".3f"}
        line += [both(pair, key, form) for key, form in forms.items()]
        line.append(", ".join(regressions(*pair)).upper() or ("ok" if pair[0] else "new"))
        table.add_row(*map(Text, line))
    Console(width=160).print(table)


def record(commit, cases):
    name, date, subject = git("show", "-s", "--format=%h%n%cI%n%s", commit).split("\n")
    ratios = {}
    for case, (before, after) in cases.items():
        if before and after:
            own = {
                key: after[key] / before[key] for key in LIMITS if key in before and key in after
            }
            own |= {"coverage": after["coverage"]} if "coverage" in after else {}
            own = {key: round(value, 3) for key, value in own.items()}
            time = [round(value, 3) for value in time_ratio(before, after)]
            ratios[short(case)] = {"group": after["group"], "time": time, **own}
    place = int(git("rev-list", "--count", commit))
    facts = {"format": 1, "commit": name, "place": place, "date": date, "subject": subject}
    path = ROOT / "results" / "history" / f"{name}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(facts | {"reference": REFERENCE, "cases": ratios}) + "\n")
    print(f"Wrote {path.relative_to(ROOT)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("-k", default="", help="select cases, as pytest's -k does")
    parser.add_argument("--record", action="store_true", help="add the commit to the history")
    options = parser.parse_args()
    pair = (REFERENCE, options.commit) if options.record else (options.commit, None)
    cases = compared([install(reference) for reference in pair], options.k or "not slow")
    print_table(cases)
    if options.record:
        return record(options.commit, cases)
    worse = {short(name): found for name, pair in cases.items() if (found := regressions(*pair))}
    if worse:
        named = "; ".join(f"{name} ({', '.join(found)})" for name, found in worse.items())
        sys.exit(f"Regressed: {named}. The logs are in {WORK}.")
    if not any(before for before, _ in cases.values()):
        sys.exit(f"{options.commit} could run none of these cases: see {WORK / 'before.log'}.")
    print(f"No regression in {len(cases)} cases.")


if __name__ == "__main__":
    main()
