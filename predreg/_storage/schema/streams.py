"""The records of the on-line predictors."""

from predreg._online.adaptive import AdaptiveRule, Memory
from predreg._online.history import History
from predreg._online.models import MODELS
from predreg._online.rule import Rule
from predreg._state.stream import AdaptiveStream, Learned, Stream, Tracked
from predreg._storage.schema.designs import DESIGN
from predreg._storage.specs import (
    FLAG,
    NUMBER,
    WHOLE,
    Key,
    ListOf,
    Maybe,
    Numbers,
    Record,
    Value,
    one_of,
)


def _has_what_it_needs(learned: Learned, sizes: dict[str, int]) -> bool:
    """Return whether the rows are there if the model needs them, and the schedule is within p."""
    has_rows = learned.history.table is not None or not MODELS[learned.rule.model].keeps_rows
    return has_rows and all(0 <= count <= sizes["p"] for _, count in learned.rule.schedule)


def _has_its_errors(stream: AdaptiveStream, sizes: dict[str, int]) -> bool:
    """Return whether the window holds as many errors as the steps so far have given."""
    if (tracked := stream.tracked) is None:
        return True
    counted = tracked.memory.nobs - stream.rule.blind_steps(sizes["p"], tracked.design.intercept)
    return sizes["errors"] == min(stream.rule.window, max(counted, 0))


RULE = Record(
    "rule",
    Rule,
    {
        "model": one_of(*MODELS),
        "ridge": NUMBER,
        "schedule": ListOf(Value(tuple, lambda pair: list(map(type, pair)) == [int, int])),
        "conventions": one_of("paper", "r"),
        "seed": Maybe(WHOLE),
    },
)
HISTORY = Record(
    "history",
    History,
    {
        "nobs": WHOLE,
        "origin": Numbers("p+1"),
        "factor": Numbers("p+2", "p+2"),
        "table": Maybe(Numbers("n", "p+2")),
    },
    sizes=lambda history: {"n": history.nobs},
)
LEARNED = Record(
    "state",
    Learned,
    {"rule": RULE, "design": DESIGN, "history": HISTORY, "dropped": WHOLE},
    check=_has_what_it_needs,
)
STREAM = Record(
    "stream",
    Stream,
    {
        "rule": RULE,
        "missing": one_of("drop", "raise"),
        "progress": Maybe(FLAG),
        "state": Key(Maybe(LEARNED), "learned"),
        "seed": Key(WHOLE, default=0),
    },
)

ADAPTIVE_RULE = Record(
    "adaptive_rule",
    AdaptiveRule,
    {
        "alpha": Numbers("levels"),
        "rate": NUMBER,
        "window": WHOLE,
        "forget": NUMBER,
        "ridge": NUMBER,
        "horizon": WHOLE,
        "skips_blind_errors": Key(FLAG, default=False),
    },
    sizes=lambda rule: {"horizon": rule.horizon},
)
MEMORY = Record(
    "memory",
    Memory,
    {
        "nobs": WHOLE,
        "origin": Numbers("p+1"),
        "factor": Numbers("p+2", "p+2"),
        "peaks": Numbers("p"),
        "last": Key(Numbers("p"), default=None),
        "errors": Numbers("errors"),
        "levels": Numbers("levels"),
        "misses": Numbers("levels"),
        "lines": Numbers("horizon", "p+1"),
        "half_widths": Numbers("horizon", "levels"),
    },
)
TRACKED = Record("tracked", Tracked, {"design": DESIGN, "memory": MEMORY, "latest": Value(object)})
ADAPTIVE = Record(
    "adaptive_stream",
    AdaptiveStream,
    {"rule": ADAPTIVE_RULE, "is_scalar": FLAG, "tracked": Maybe(TRACKED)},
    check=_has_its_errors,
)
