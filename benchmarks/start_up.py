"""The time that importing takes, alone and with a first fit."""

import os
import tempfile

import numpy as np

from benchmarks.harness import in_new_process, line, seconds, within

TIMED = "import time; start = time.perf_counter()\n{}\nprint(time.perf_counter() - start)"
DATA = """
import numpy as np, pandas as pd
rng = np.random.default_rng(0)
data = pd.DataFrame({"x": rng.random(200), "g": rng.choice(["a", "b"], 200), "y": rng.random(200)})
"""
OUR_FIT = """
import predreg
predreg.JackknifePlus("y ~ np.log(x) + g", data).fit().predict_interval(data, 0.1)
"""
THEIR_FIT = """
import statsmodels.formula.api as smf
smf.ols("y ~ np.log(x) + g", data).fit().get_prediction(data).conf_int(obs=True, alpha=0.1)
"""


def in_new_processes(*programs, rounds):
    """The least seconds of each program, with compiled bytecode as an installed package has.

    A first round writes the bytecode to a temporary folder, whatever the caller's settings are.
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [
            [in_new_process(TIMED.format(program), environment)[0] for program in programs]
            for _ in range(1 + rounds)
        ]
    return np.min(runs[1:], axis=0)


def importing():
    ours, theirs = in_new_processes("import predreg", "import pandas", rounds=15)
    within("`import predreg`", ours, "`import pandas`", theirs, 1.4)


def first_fit():
    ours, theirs = in_new_processes(DATA + OUR_FIT, DATA + THEIR_FIT, rounds=5)
    work = "Import, then fit and predict 200 rows"
    line(work, seconds(ours), f"`smf.ols`: {seconds(theirs)}", f"{ours / theirs:.3g}×", "none")


CASES = [importing, first_fit]
