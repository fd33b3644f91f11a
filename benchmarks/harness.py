"""Timing, memory and reporting for the benchmarks."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

ALPHA = 0.1


def gaussian(n, m, p=20):
    """(X, y, new): standard normal columns and noise."""
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(n, p)), rng.normal(size=(m, p))
    return X, X @ rng.normal(size=p) + rng.normal(size=n), new


def ends(intervals):
    return np.column_stack([intervals.lower, intervals.upper])


def intervals(cls, X, y, new, **options):
    """The work that is timed: a fit from arrays, and intervals for the new rows."""
    return ends(cls.from_arrays(X, y, **options).fit().predict_interval(new, ALPHA))


def timed(work, most=30):
    """(the least seconds, the result) over 3 or more runs; one run if it alone takes 10 s."""
    times = []
    while len(times) < most and sum(times) < (3 if len(times) >= 3 else 10):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(*works, seconds=5):
    """The least seconds of each, in 5 or more rounds, so that a busy spell slows them all."""
    rounds = []
    while len(rounds) < 5 or np.sum(rounds) < seconds:
        rounds.append([timed(work, most=1)[0] for work in works])
    return np.min(rounds, axis=0)


def growth(large, small):
    """The seconds of each, for work 10 times apart in size.

    The small work is timed 10 runs at a time. One short run can dodge noise that a long one cannot.
    """

    def ten_small():
        for _ in range(10):
            small()

    long, short = in_turn(large, ten_small)
    return long, short / 10


def peak_bytes(work):
    """The most memory that Python and NumPy hold at once, beyond what they held before."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_new_process(code, environment=None):
    """The numbers that some Python code prints."""
    root = Path(__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=root, env=environment)
    return list(map(float, printed.split()))


R_PRELUDE = """
best <- function(work) {
  times <- c()
  while (length(times) < 30 && sum(times) < (if (length(times) >= 3) 3 else 10)) {
    start <- Sys.time()
    result <- work()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  c(min(times), unlist(result))
}
in_turn <- function(...) {
  works <- list(...)
  rounds <- replicate(5, vapply(works, function(work) system.time(work())[["elapsed"]], 0))
  apply(rounds, 1, min)
}
"""


def r_has(package):
    try:
        code = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
        return subprocess.run(["Rscript", "-e", code]).returncode == 0
    except FileNotFoundError:
        return False


def in_r(code, **matrices):
    """The numbers that R code ends with. There `best(f)` is f's least seconds, then its result."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [R_PRELUDE]
        for name, matrix in matrices.items():
            matrix.T.tofile(Path(folder) / name)
            lines.append(f"{name} <- matrix(readBin('{name}', 0, {matrix.size}), {len(matrix)})")
        lines.append(f"writeBin(as.double({{{code}}}), 'result')")
        (Path(folder) / "script.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "script.R"], cwd=folder, check=True)
        return np.fromfile(Path(folder) / "result")


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def megabytes(value):
    return f"{value / 1e6:,.0f} MB"


def line(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def faster(work, ours, peer, theirs, target=None):
    """Report a speed-up, which should be at least `target`."""
    ratio = float(theirs / ours)
    found = f"{ratio:,.0f}× faster" if ratio >= 10 else f"{ratio:.1f}× faster"
    verdict = "none" if target is None else f"{target:,}×" + ", **missed**" * (ratio < target)
    line(work, seconds(ours), f"{peer}: {seconds(theirs)}", found, verdict)


def within(work, ours, peer, theirs, target, unit=seconds):
    """Report a ratio of costs, which should be at most `target` unless that is None."""
    ratio = float(ours / theirs)
    verdict = "none"
    if target is not None:
        verdict = f"at most {target:g}×" + ", **missed**" * (ratio > target)
    line(work, unit(ours), f"{peer}: {unit(theirs)}", f"{ratio:.3g}×", verdict)


def between(work, value, low, high, baseline=""):
    """Report a figure that should lie in a range."""
    verdict = f"{low:g} to {high:g}" + ", **missed**" * (not low <= value <= high)
    line(work, f"{value:.3f}", baseline, "", verdict)


def skipped(work, reason):
    line(work, "", f"not run: {reason}", "", "")
