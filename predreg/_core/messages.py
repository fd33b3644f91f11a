"""Messages that Python and R can each spell in their own way.

A `Message` is a string in Python's words. It also remembers which of its parts are the names of
functions, keywords, row numbers and the like. The R bridge sends those parts as codes with fields,
and `r_compat/R/messages.R` spells them for R. All other text reaches R as it is, so a sentence can
be reworded freely, and a user's label is never changed.

>>> message = compose("Use {method} for {label!r}.", method=function("CVPlus"), label="a {b}")
>>> print(message)
Use CVPlus for 'a {b}'.
>>> [part.code for part in message.parts]
['text', 'function', 'text', 'text', 'text']
"""

import json
import string
from collections.abc import Iterable
from typing import Any, NamedTuple

from predreg._core.errors import listing


class Part(NamedTuple):
    """A piece of a message: its kind, Python's text for it, and what R needs to spell it."""

    code: str
    text: str
    fields: dict[str, Any]


class Message(str):
    """A string that keeps its parts when it is added to another or passed to `compose`."""

    parts: tuple[Part, ...]

    def __new__(cls, parts: Iterable[Part]) -> "Message":
        parts = tuple(parts)
        message = super().__new__(cls, "".join(part.text for part in parts))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[Any]:
        return (self.parts,)

    def __add__(self, other: str) -> "Message":
        return Message((*self.parts, *parts_of(other)))

    def __radd__(self, other: str) -> "Message":
        return Message((*parts_of(other), *self.parts))


def parts_of(text: str | BaseException) -> tuple[Part, ...]:
    """Return the parts of a message, of an error or a warning, or of a plain string."""
    if isinstance(text, BaseException) and text.args and isinstance(text.args[0], Message):
        text = text.args[0]
    return text.parts if isinstance(text, Message) else (Part("text", str(text), {}),)


def compose(template: str, /, **fields: Any) -> Message:
    """Fill in a template as `str.format` does, but keep the parts of the fields that have them.

    The user's own text may hold braces, so it must be a field and never a part of the template.
    """
    formatter = string.Formatter()
    parts: list[Part] = []
    for text, name, format_spec, conversion in formatter.parse(template):
        if text:
            parts.append(Part("text", text, {}))
        if name is not None:
            value = formatter.convert_field(fields[name], conversion)
            has_parts = isinstance(value, Message | BaseException)
            parts += parts_of(value if has_parts else format(value, format_spec or ""))
    return Message(parts)


def joined(texts: Iterable[str], separator: str = " ") -> Message:
    """Join the texts as `separator.join` does, but keep their parts."""
    parts = [part for text in texts for part in (*parts_of(separator), *parts_of(text))]
    return Message(parts[1:])


def _coded(code: str, text: str, **fields: Any) -> Message:
    return Message([Part(code, text, fields)])


def function(name: str) -> Message:
    """Mark the name of a public class or function, such as CVPlus."""
    return _coded("function", name, name=name)


def literal(value: Any) -> Message:
    """Show a value as the user would type it, such as True, "family" or (0.05, 0.95)."""
    text = format(value, "g") if isinstance(value, float) else repr(value)
    if isinstance(value, str):
        text = json.dumps(
            value, ensure_ascii=False
        )  # This has double quotes, and Python's escapes.
    return _coded("literal", text, value=value)


def keyword(name: str, value: Any = None) -> Message:
    """Show a keyword argument, either alone as in `scale=` or with a value: `scale="family"`."""
    text = f"{name}={'' if value is None else literal(value)}"
    return _coded("keyword", text, name=name, value=value)


def argument(name: str) -> Message:
    """Refer to a keyword by its name, as in "has no keyword 'by'"."""
    return _coded("argument", f"keyword {name!r}", name=name)


def setting(name: str, value: Any) -> Message:
    """Show a keyword argument with its value, as it appears in a repr."""
    return _coded("keyword", f"{name}={value!r}", name=name, value=value)


def glm_keyword(name: str, value: Any) -> Message:
    """Show a keyword of PenalizedGLM. R shows the whole call, as its user may not have made it."""
    return _coded("glm_keyword", keyword(name, value), name=name, value=value)


def estimator(name: str, arguments: str) -> Message:
    """Show one of predreg's own estimators with its settings, as its repr does."""
    return compose(
        "{name}({arguments})", name=_coded("class", name, name=name), arguments=arguments
    )


def glm(loss: str) -> Message:
    """Show the call that makes a GLM with this loss, such as PenalizedGLM("poisson")."""
    return estimator("PenalizedGLM", literal(loss))


def alpha() -> Message:
    """Refer to alpha, the probability of a miss. R's functions take the coverage instead."""
    return _coded("alpha", "alpha")


def coverage(multiple: int = 1) -> Message:
    """Show the coverage 1 - multiple·alpha."""
    text = "1 - alpha" if multiple == 1 else f"1 - {multiple}*alpha"
    return _coded("coverage", text, multiple=multiple)


def table(argument: str) -> Message:
    """Name an argument that holds rows of data, such as `X` or `new`."""
    return _coded("table", argument, argument=argument)


def row(label: Any) -> Message:
    """Show the label of a row. Rows that come from R are labelled by their positions, from 0."""
    return _coded("row", repr(label), label=label)


def column(position: int) -> Message:
    """Show the position of a column of a matrix, which Python counts from 0."""
    return _coded("column", str(position), position=position)


def strata(labels: list[Any]) -> Message:
    """List the labels of some strata. R sends numbers for them, and puts their names back."""
    return _coded("strata", listing(labels), labels=labels)


def as_written(what: str, text: str) -> Message:
    """Quote what the user wrote for the "model", the "response", or an option such as "scale".

    R evaluates these itself and sends only numbers, so it puts its own text in their place.
    """
    return _coded("as_written", text, what=what)


def only_in_python(text: str) -> Message:
    """Mark advice that makes no sense in R, so that R leaves it out."""
    return _coded("only_in_python", text)
