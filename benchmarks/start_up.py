"""The time that importing takes."""

from benchmarks.harness import in_new_process, within


def importing():
    code = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    runs = [
        [in_new_process(code.format(name))[0] for name in ("predreg", "pandas")] for _ in range(9)
    ]
    ours, theirs = map(min, zip(*runs, strict=True))
    within("`import predreg`", ours, "`import pandas`", theirs, 2)


CASES = [importing]
