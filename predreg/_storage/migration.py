"""Migration of the JSON trees of earlier file formats to the current format."""

from typing import Any

from predreg._formula.transform_state import state_to_plain
from predreg._storage import values

# Format 1 did not store the rule for the bounds, which follows from the name of the method.
_BOUNDS = {"jackknife+": "plus", "cv+": "plus", "jackknife-minmax": "minmax"}
_BOUNDS |= {"cross-conformal": "cross", "jackknife": "around", "naive": "around", "split": "around"}


def from_format_1(node: Any, arrays: list[Any]) -> Any:
    """Return a node of a format 1 tree, rewritten in format 2.

    Any further arrays that the new tree refers to are appended to `arrays`.
    """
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
    """Return the "batch" record that takes the place of format 1's results of a batch method."""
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
    # Format 1 recorded the use of clusters only in the summary.
    if "Held out together" in str(record["facts"]):
        parts["conditions"] = ["groups"]
    return {**record, **parts, "type": "batch", "engine": engine}
