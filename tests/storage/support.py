"""The stored models that the tests keep, of every format."""

from pathlib import Path

KEPT = sorted(Path(__file__).parent.glob("format_*/*.predreg"))
