"""Format 2: every record that a file can hold, with its keys, types and shapes.

The tags and keys here are the format, and classes and attributes may be renamed behind them.
A new record, or a new key with a default, needs no new version: files that do not use it stay as
they were. Anything else needs a version and a migration.

Sizes: n training rows, p columns, K held-out fits, S groups, G levels of an absorbed factor, and r
coordinates of one basis.
"""

from predreg._storage.schema.batch import BATCH
from predreg._storage.schema.streams import ADAPTIVE, STREAM
from predreg._storage.specs import OneOf

MODEL = OneOf(BATCH, STREAM, ADAPTIVE)
