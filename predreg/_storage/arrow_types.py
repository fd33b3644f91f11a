"""A parser for the printed names of Arrow types.

Files store an Arrow type as the text that it prints as. pyarrow itself can read only the simplest
of those names.
"""

import re
from typing import Any

_WITHOUT_ALIAS = {"extension<arrow.uuid>": "uuid", "extension<arrow.json>": "json_"}
_LISTS = {
    "list": "list_",
    "large_list": "large_list",
    "list_view": "list_view",
    "large_list_view": "large_list_view",
}


def parse(text: str) -> Any:
    """Return the pyarrow type, or None if the name is unknown or pyarrow is not installed."""
    try:
        return _type(text)
    except (ImportError, AttributeError, KeyError, TypeError, ValueError):
        return None


def _type(text: str) -> Any:
    import pyarrow as pa

    if text in _WITHOUT_ALIAS:
        return getattr(pa, _WITHOUT_ALIAS[text])()
    if match := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]", text):
        return pa.timestamp(match[1], match[2])
    if match := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)", text):
        return getattr(pa, match[1])(int(match[2]), int(match[3]))
    if match := re.fullmatch(r"fixed_size_binary\[(\d+)\]", text):
        return pa.binary(int(match[1]))
    if match := re.fullmatch(r"fixed_size_list<(.+)>\[(\d+)\]", text):
        return pa.list_(_field(match[1]), int(match[2]))
    if match := re.fullmatch(r"dictionary<values=(.+), indices=(\w+), ordered=([01])>", text):
        return pa.dictionary(_type(match[2]), _type(match[1]), match[3] == "1")
    if match := re.fullmatch(r"struct<(.*)>", text):
        return pa.struct([_field(member) for member in _members(match[1])])
    if match := re.fullmatch(r"map<(.+)>", text):
        key, item, *flags = _members(match[1])
        return pa.map_(_type(key), _type(item), keys_sorted="keys_sorted" in flags)
    if match := re.fullmatch(r"(\w+)<(.+)>", text):
        return getattr(pa, _LISTS[match[1]])(_field(match[2]))
    return pa.type_for_alias(text)


def _field(text: str) -> Any:
    """Return the field that prints as "name: type" or as "name: type not null"."""
    import pyarrow as pa

    name, _, kind = text.partition(": ")
    nullable = not kind.endswith(" not null")
    return pa.field(name, _type(kind.removesuffix(" not null")), nullable)


def _members(text: str) -> list[str]:
    """Split the text at the commas that are outside all brackets."""
    members = []
    start = 0
    depth = 0
    for position, character in enumerate(text):
        depth += (character in "<[(") - (character in ">])")
        if character == "," and depth == 0:
            members.append(text[start:position])
            start = position + len(", ")
    return [*members, text[start:]] if text else []
