"""The trees of earlier formats, rewritten as the current one."""

from typing import Any

from predreg._formula.transform_state import state_to_plain
from predreg._storage import values

_BOUNDS = {"jackknife+": "plus", "cv+": "plus", "jackknife-minmax": "minmax"}
_BOUNDS |= {"cross-conformal": "cross", "jackknife": "around", "naive": "around", "split": "around"}


def from_format_1(node: Any, arrays: list[Any]) -> Any:
    """Adds to `arrays` what the new tree refers to."""
    if isinstance(node, list):
        return [from_format_1(item, arrays) for item in node]
    if not isinstance(node, dict) or node["type"].endswith("index"):
        return node
    node = {key: from_format_1(part, arrays) for key, part in node.items()}
    if node["type"] in ("results", "jackknife_results", "conformal_results"):
        return _batch(node)
    if node["type"] == "expressions":  # Format 1 held formulaic's own state.
        store = values.ArrayStore(arrays)
        plain = state_to_plain(values.decode(node.pop("state"), arrays))
        node["transforms"] = values.encode(plain, store)
    if node["type"] == "array_design":
        del node["kinds"]
    if node["type"] == "rows":
        del node["spread"]
    return node


def _batch(results: dict[str, Any]) -> dict[str, Any]:
    record = results["record"]
    engine = results["engine"]
    if engine["type"] == "closed_form":
        engine["fit"] = results["fit"]
    if engine["type"] == "calibration":
        engine = {
            "type": "calibration",
            "method": _BOUNDS[record["method"]],
            "centre": {"type": "curve", "fit": engine["fit"], "fits": engine["fits"]},
            "scores": {"type": "residuals", "spread": engine["spread"], "values": engine["scores"]},
            "held_out_resid": None if record["method"] == "naive" else engine["resid"],
            **{key: engine[key] for key in ("fold", "stratum", "check")},
        }
    per_row_options = {key: results[key] for key in ("scale", "strata") if results[key] is not None}
    parts = {"design": results["design"], "companions": {"type": "companions", **per_row_options}}
    if "Held out together" in str(record["facts"]):  # Format 1 told of groups only in its summary.
        parts["conditions"] = ["groups"]
    return {**record, **parts, "type": "batch", "engine": engine}
