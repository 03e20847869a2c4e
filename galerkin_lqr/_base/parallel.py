"""Independent jobs through joblib, so that the user's `parallel_config` applies."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from .progress import progress

T = TypeVar("T")


def as_they_finish(jobs: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    from joblib import Parallel

    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # The user's backend gives its results only at the end, as multiprocessing.
        parallel = Parallel(n_jobs)
    return parallel(jobs)  # type: ignore[no-any-return]


def mapped(description: str, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`function` of each item, under a progress bar."""
    if len(items) < 2:
        return [function(item) for item in items]
    from joblib import delayed

    results = []
    with progress(description, len(items)) as bar:
        for result in as_they_finish(map(delayed(function), items), None):
            results.append(result)
            bar.update()
    return results
