"""Print each measurement with its target. Arguments pick groups or single cases by name."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

from benchmarks.harness import line

GROUPS = [
    "batch",
    "serving",
    "online",
    "any_model",
    "own_model",
    "false_alarms",
    "additive_and_mixed",
    "shapes",
    "conditional",
    "drift",
    "forecasts",
    "from_r",
    "start_up",
]
LIBRARIES = ["numpy", "scipy", "pandas", "statsmodels", "scikit-learn", "mapie", "online-cp"]
LIBRARIES += ["crepes"]

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()},", end=" ")
print(", ".join(f"{name} {version(name)}" for name in LIBRARIES))
for group in GROUPS:
    module = importlib.import_module(f"benchmarks.{group}")
    wanted = set(sys.argv[1:]) or {group}
    if cases := [case for case in module.CASES if wanted & {group, case.__name__}]:
        print(f"\n{module.__doc__}\n")
        line("Work", "predreg", "Baseline", "Ratio", "Target")
        line(*["---"] * 5)
    for case in cases:
        case()
