"""Specs, the building blocks with which `schema/` describes the contents of a saved model.

A file holds a JSON tree and a list of arrays, which the tree refers to by number (docs/storage.md).
A spec describes one kind of value. It writes such a value as a node of the tree, and it reads the
node back and checks it. Specs nest, as in `Maybe(ListOf(TEXT))`.

A size is a dimension of an array or the length of a list. Sizes have names, such as "n" for the
number of rows. The first value that is read with a named size fixes it, and all later values must
agree with it.

A node that does not fit its spec raises a built-in error, such as KeyError. `_storage/__init__.py`
turns that into the message that the file is damaged.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from predreg._storage import values
from predreg._storage.values import ArrayStore


@dataclass
class Reader:
    """The arrays of the file that is being read, and the named sizes that are known so far."""

    arrays: list[Any]
    sizes: dict[str, int] = field(default_factory=dict)

    def agree(self, size: str, found: int) -> None:
        """Record that the named size is `found`, or raise if it is already known to differ.

        `size` is a name, or a name plus a number, such as "p+2". Finding 5 for "p+2" means that p
        is 3.
        """
        name, _, extra = size.partition("+")
        implied = found - int(extra or 0)
        known = self.sizes.setdefault(name, implied)
        if known != implied:
            raise ValueError(f"a size of {found} does not fit the other parts")


class Spec(Protocol):
    """The way in which one kind of value is stored."""

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        """Return the JSON node for a value, and add any arrays in it to `arrays`."""

    def read(self, node: Any, reader: Reader) -> Any:
        """Return the value of a JSON node, or raise if the node does not fit the spec."""


@dataclass(frozen=True)
class Value:
    """A value that `values.encode` can store, such as a number, a string, a list or an array.

    When it is read, it must be an instance of the type `kind` and pass `check`.
    """

    kind: Any
    check: Callable[[Any], bool] = lambda value: True

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return values.encode(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        value = values.decode(node, reader.arrays)
        if not isinstance(value, self.kind) or not self.check(value):
            raise TypeError(f"{value!r:.60} is out of place")
        return value


class Numbers:
    """An array with a named size for each dimension, as in `Numbers("n", "p")`.

    `kind` is NumPy's `dtype.kind`: "f" for floats, "i" for integers or "b" for booleans.
    """

    def __init__(self, *shape: str, kind: str = "f") -> None:
        self.shape = shape
        self._value = Value(np.ndarray, lambda array: array.dtype.kind == kind)

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return self._value.write(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        array = self._value.read(node, reader)
        for size, found in zip(self.shape, array.shape, strict=True):
            reader.agree(size, found)
        return array


@dataclass(frozen=True)
class Runs:
    """A vector of integers, stored as the value and the length of each run of equal ones.

    `size` names its length, which must be known before it is read. A damaged file then cannot ask
    for more memory than its other arrays take.
    """

    size: str

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        starts = np.flatnonzero(np.append(True, np.diff(value) != 0))
        runs = np.column_stack([value[starts], np.diff(starts, append=len(value))])
        return values.encode(runs, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        runs = Numbers("runs", "parts", kind="i").read(node, Reader(reader.arrays))
        members, lengths = runs.T
        if sum(lengths.tolist()) != reader.sizes[self.size]:
            raise ValueError("the runs do not fit the other parts")
        return np.repeat(members, lengths)


@dataclass(frozen=True)
class Translated:
    """A value that is converted to another form for storage. `spec` describes the stored form."""

    spec: Spec
    to_stored: Callable[[Any], Any]
    from_stored: Callable[[Any], Any]

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return self.spec.write(self.to_stored(value), arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        return self.from_stored(self.spec.read(node, reader))


def by_name(known: Mapping[str, Any]) -> Translated:
    """Return a spec that takes any of the values in `known`, and stores its key instead."""
    names = {value: name for name, value in known.items()}
    return Translated(Value(str), names.__getitem__, known.__getitem__)


def one_of(*names: str) -> Translated:
    """Return the spec of a string that must be one of these."""
    return by_name(dict(zip(names, names, strict=True)))


@dataclass(frozen=True)
class Maybe:
    """A value of `spec`, or None."""

    spec: Spec

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return None if value is None else self.spec.write(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        return None if node is None else self.spec.read(node, reader)


@dataclass(frozen=True)
class ListOf:
    """A list of values of `spec`. If `size` is given, it is the name of the list's length."""

    spec: Spec
    size: str | None = None

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return [self.spec.write(item, arrays) for item in value]

    def read(self, node: Any, reader: Reader) -> Any:
        if not isinstance(node, list):
            raise TypeError(f"{node!r:.60} is not a list")
        if self.size is not None:
            reader.agree(self.size, len(node))
        return [self.spec.read(item, reader) for item in node]


# As `Key.default`, this marks a key that has no default and so cannot be left out.
REQUIRED = object()


@dataclass(frozen=True)
class Key:
    """The spec of one key of a `Record`, with a default or an attribute of another name.

    Attributes
    ----------
    attribute : the attribute that holds the value, if its name differs from the key's
    default : the value that a missing key stands for. A key with this value is not written.
    """

    spec: Spec
    attribute: str | None = None
    default: Any = REQUIRED


@dataclass(frozen=True)
class Record:
    """An object of class `cls`, stored as a JSON object whose "type" is `tag`.

    Reading sets the object's attributes directly, without calling its `__init__`.

    Attributes
    ----------
    keys : the spec of each attribute that is stored, by its key in the JSON object. The keys are
        read in this order.
    own_sizes : the names, separated by spaces, of the sizes that are local to this record. They
        need not agree with sizes of the same names outside it.
    sizes : a function of the object that was read. It returns further named sizes that must agree,
        such as {"n": history.nobs}.
    check : a function of that object and the sizes known so far. The file is refused unless it
        returns a true value.
    """

    tag: str
    cls: type
    keys: Mapping[str, Spec | Key] = field(default_factory=dict)
    own_sizes: str = ""
    sizes: Callable[[Any], dict[str, int]] = lambda built: {}
    check: Callable[[Any, dict[str, int]], Any] = lambda built, sizes: True

    def _keys(self) -> dict[str, Key]:
        return {name: key if isinstance(key, Key) else Key(key) for name, key in self.keys.items()}

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        if type(value) is not self.cls:
            raise values.refusal(value)
        node = {"type": self.tag}
        for name, key in self._keys().items():
            part = getattr(value, key.attribute or name)
            # Compare the types first, since 0 equals False and an array compares elementwise.
            if type(part) is not type(key.default) or part != key.default:
                node[name] = key.spec.write(part, arrays)
        return node

    def read(self, node: Any, reader: Reader) -> Any:
        if unknown := set(node) - {"type", *self.keys}:
            raise KeyError(min(unknown))
        if node["type"] != self.tag:
            raise KeyError(node["type"])
        own = self.own_sizes.split()
        # Set aside any outer sizes of the same names while this record is read.
        outer = {name: reader.sizes.pop(name) for name in own if name in reader.sizes}
        built: Any = object.__new__(self.cls)
        for name, key in self._keys().items():
            is_left_out = name not in node and key.default is not REQUIRED
            part = key.default if is_left_out else key.spec.read(node[name], reader)
            # A frozen dataclass would refuse setattr.
            vars(built)[key.attribute or name] = part
        for size, found in self.sizes(built).items():
            reader.agree(size, found)
        if not self.check(built, reader.sizes):
            raise ValueError(f"the parts of {self.tag} do not fit together")
        # Forget the local sizes, and bring back the outer ones.
        reader.sizes = {name: size for name, size in reader.sizes.items() if name not in own}
        reader.sizes.update(outer)
        return built


class OneOf:
    """One of several records, chosen by the class when writing and by the tag when reading."""

    def __init__(self, *records: Record) -> None:
        self.records = list(records)

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        fitting = (record for record in self.records if record.cls is type(value))
        # If no record fits, the first one raises the error that the value cannot be saved.
        return next(fitting, self.records[0]).write(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        by_tag = {record.tag: record for record in self.records}
        return by_tag[node["type"]].read(node, reader)


TEXT = Value(str)
FLAG = Value(bool)
WHOLE = Value(int)
NUMBER = Value(int | float)
# A list of labels, such as the names of columns or the levels of a factor.
LABELS = Value(list, lambda labels: all(isinstance(label, Hashable) for label in labels))
# A dict from strings to strings.
TEXTS = Value(dict, lambda pairs: all(isinstance(text, str) for text in [*pairs, *pairs.values()]))
