"""Running long work, such as refits, through joblib and with a progress bar."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from predreg._core import checks, sizes
from predreg._core.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_QUIET_SECONDS = 2.0
# An adapter adds a function here if its library has settings that workers would not inherit. The
# function takes a callable, and returns one that runs it under the current settings.
WRAPPERS: list[Callable[[Callable[[Any], Any]], Callable[[Any], Any]]] = []


def progress_bar(total: int, label: str, progress: bool | None) -> Any:
    """Return a tqdm progress bar.

    If `progress` is None, the bar shows only in a terminal or a notebook, and only once the work
    has taken `_QUIET_SECONDS`.
    """
    from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc=label,
        disable=not (watched if progress is None else progress),
        delay=_QUIET_SECONDS if progress is None else 0,
        leave=False,
    )


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `progress` settings, which say how to run a list of tasks."""

    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def parse(cls, n_jobs: object, progress: object) -> "Workers":
        if n_jobs is not None and checks.whole("n_jobs", n_jobs, -(2**16)) == 0:
            raise InputError("n_jobs cannot be 0. Use 1 for one process, or -1 for all cores.")
        if isinstance(n_jobs, Real):
            sizes.check_count("n_jobs", int(float(n_jobs)))
        return cls(
            None if n_jobs is None else int(checks.number("n_jobs", n_jobs)),
            None if progress is None else checks.flag("progress", progress),
        )

    def map(self, work: Callable[[T], R], items: Sequence[T], label: str = "refits") -> list[R]:
        """Return [work(item) for item in items], computed on the active joblib back end."""
        if not len(items):
            return []
        from joblib import Parallel, delayed

        for wrap in WRAPPERS:
            work = wrap(work)
        try:
            parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
        except ValueError:  # Some back ends, such as multiprocessing, give all results at once.
            parallel = Parallel(n_jobs=self.n_jobs)
        tasks = (delayed(work)(item) for item in items)
        results = []
        with progress_bar(len(items), label, self.progress) as bar:
            for result in parallel(tasks):
                results.append(result)
                bar.update()
        return results
