"""The schema of format 2: every record that a file can hold, with its keys, types and shapes.

The tags and keys here are the file format, so they stay when a class or an attribute is renamed.
That is why some differ from the names in the code: "masses" are calibration weights, "spread" is
the scale, "companions" are per-row options, and "witnesses" are the reference sample.

A new record, or a new key with a default, needs no new version, because files that do not use it
stay as they were. Any other change needs a new version and a migration.

The main sizes are n training rows, p columns, K held-out fits, S strata, G levels of an absorbed
factor, and r coordinates of one basis. specs.py explains how they are checked.
"""

from predreg._storage.schema.batch import BATCH
from predreg._storage.schema.forecasts import FORECAST
from predreg._storage.schema.streams import ADAPTIVE, STREAM
from predreg._storage.schema.without_data import BATCH_WITHOUT_DATA
from predreg._storage.specs import OneOf

MODEL = OneOf(BATCH, BATCH_WITHOUT_DATA, STREAM, ADAPTIVE, FORECAST)
