"""Messages in the words of the R package."""

import re
from typing import Any

from predreg._core.types import Array


def _snake_case(match: re.Match[str]) -> str:
    return f"{match[1]}_{match[2]}()".lower()


_R_TERMS: list[tuple[str, Any]] = [
    (r"(within \S+ of) alpha", r"\1 1 - level"),
    (r"steered alpha to \S+,", "steered the level too high,"),
    (r"1 - 2\*alpha", "2 * level - 1"),
    (r"1 - alpha", "level"),
    (r"alpha=([\d.e-]*\d)", lambda match: f"level = {1 - float(match[1]):.10g}"),
    (r"tails=\(", "tails = c("),
    (r"Column (\d+) of", lambda match: f"Column {int(match[1]) + 1} of"),
    (r" of X\b", " of the training rows"),
    (r"( of |^)new(?= has| is|\.)", r"\1newdata"),
    (r" in new\.", " in newdata."),
    (r"The response 'y'", "The response"),
    (r"; this one is 'y'", ""),
    (r", or use a formula, which drops them", ""),
    (r' missing="pass" hands .*', ""),
    (r"\{1: 10, 103: 100\}; got .*", 'c("1" = 10, "103" = 100).'),
    (r'(Use |such as )(loo="exact"|ridge=1)', r"\1estimator = penalized_glm(family, \2)"),
    (r"\bPenalizedGLM\b", "penalized_glm"),
    (r"\bLeastSquares\b", "least_squares"),
    (r"\bCVPlus\b", "cv_plus()"),
    (r"\bAdaptiveConformal\b", 'online_predict(model = "adaptive")'),
    (r"\bNaive\b(?= has)", "naive_interval()"),
    (r"\b(Jackknife|Split|Full|Cross|Bootstrap)(Plus|Minmax|Conformal)\b", _snake_case),
    (r"has no keyword '(\w+)'", r"has no argument `\1`"),
    (r"shift=new\b", "shift = newdata"),
    (r"\((0.05, 0.95|lower, upper)\)", r"c(\1)"),
    (r"\b(scale|groups|quantiles|weights|by|shift)=(?=[ .,])", r"`\1`"),
    (r"(?<!')\b(True|False)\b(?!')", lambda match: match[1].upper()),
    (
        r"\b(scale|original_scale|folds|loo|ridge|lasso|pseudo_huber|exchangeable|groups|delta)=(?=\S)",
        r"\1 = ",
    ),
]


def in_r_terms(message: str, rows: Array | None = None) -> str:
    def renumbered(match: re.Match[str]) -> str:
        position = int(match[1])
        if rows is None or position >= len(rows):
            return f"in row {position + 1}"
        return f"in row {int(rows[position])}"

    for pattern, replacement in [(r"in row (\d+)", renumbered), *_R_TERMS]:
        message = re.sub(pattern, replacement, message)
    return message
