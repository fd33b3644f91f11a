"""The words in which the schema is written. Each spec writes a value, and reads and checks it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from predreg._storage import values
from predreg._storage.values import ArrayStore


@dataclass
class Reader:
    """The arrays of a file, and the sizes that its parts have to agree on."""

    arrays: list[Any]
    sizes: dict[str, int] = field(default_factory=dict)

    def agree(self, size: str, found: int) -> None:
        """`size` is a name, or a name plus a number, such as "p+2"."""
        name, _, extra = size.partition("+")
        if self.sizes.setdefault(name, found - int(extra or 0)) != found - int(extra or 0):
            raise ValueError(f"a size of {found} does not fit the other parts")


class Spec(Protocol):
    def write(self, value: Any, arrays: ArrayStore) -> Any: ...

    def read(self, node: Any, reader: Reader) -> Any: ...


@dataclass(frozen=True)
class Value:
    """A label or constant of this type, which passes `check`."""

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
    """An array with these named sizes. Its `kind` is NumPy's letter: "f", "i" or "b"."""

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
class Translated:
    """A value that is stored in another form."""

    spec: Spec
    to_stored: Callable[[Any], Any]
    from_stored: Callable[[Any], Any]

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return self.spec.write(self.to_stored(value), arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        return self.from_stored(self.spec.read(node, reader))


def by_name(known: Mapping[str, Any]) -> Translated:
    names = {value: name for name, value in known.items()}
    return Translated(Value(str), names.__getitem__, known.__getitem__)


def one_of(*names: str) -> Translated:
    return by_name(dict(zip(names, names, strict=True)))


@dataclass(frozen=True)
class Maybe:
    spec: Spec

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        return None if value is None else self.spec.write(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        return None if node is None else self.spec.read(node, reader)


@dataclass(frozen=True)
class ListOf:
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


REQUIRED = object()


@dataclass(frozen=True)
class Key:
    """A key whose attribute has another name, or that is left out when it has its `default`."""

    spec: Spec
    attribute: str | None = None
    default: Any = REQUIRED


@dataclass(frozen=True)
class Record:
    """An object of class `cls`, stored as a JSON object with the type `tag` and these keys.

    Attributes
    ----------
    own_sizes : names of sizes that hold only inside this record
    sizes : the sizes that follow from the object, beyond those of its arrays
    check : (object, sizes so far) -> whether it is sound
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
            if type(part) is not type(key.default) or part != key.default:
                node[name] = key.spec.write(part, arrays)
        return node

    def read(self, node: Any, reader: Reader) -> Any:
        if unknown := set(node) - {"type", *self.keys}:
            raise KeyError(min(unknown))
        if node["type"] != self.tag:
            raise KeyError(node["type"])
        own = self.own_sizes.split()
        outer = {name: reader.sizes.pop(name) for name in own if name in reader.sizes}
        built: Any = object.__new__(self.cls)
        for name, key in self._keys().items():
            is_left_out = name not in node and key.default is not REQUIRED
            part = key.default if is_left_out else key.spec.read(node[name], reader)
            vars(built)[key.attribute or name] = part
        for size, found in self.sizes(built).items():
            reader.agree(size, found)
        if not self.check(built, reader.sizes):
            raise ValueError(f"the parts of {self.tag} do not fit together")
        reader.sizes = {name: size for name, size in reader.sizes.items() if name not in own}
        reader.sizes.update(outer)
        return built


class OneOf:
    def __init__(self, *records: Record) -> None:
        self.records = list(records)

    def write(self, value: Any, arrays: ArrayStore) -> Any:
        fitting = (record for record in self.records if record.cls is type(value))
        return next(fitting, self.records[0]).write(value, arrays)

    def read(self, node: Any, reader: Reader) -> Any:
        return {record.tag: record for record in self.records}[node["type"]].read(node, reader)


TEXT = Value(str)
FLAG = Value(bool)
WHOLE = Value(int)
NUMBER = Value(int | float)
LABELS = Value(list, lambda labels: all(isinstance(label, Hashable) for label in labels))
TEXTS = Value(dict, lambda pairs: all(isinstance(text, str) for text in [*pairs, *pairs.values()]))
