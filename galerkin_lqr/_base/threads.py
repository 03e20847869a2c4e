"""Keep the BLAS thread pools of NumPy, SciPy and slycot out of each other's way.

Each wheel brings its own OpenBLAS, whose idle threads spin on the cores that the next library
needs. So only NumPy's pool keeps its threads, and only for matrices large enough to use them.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_LARGE = 300  # rows, from which a matrix product gains by threads

# The pools belong to the process, and threadpoolctl lets only the thread that set a limit lift
# it. So one Python thread at a time sets and restores them, and the others take them as they are.
_OWNER = threading.RLock()


@contextmanager
def blas_threads(size: int) -> Iterator[None]:
    """Set the pools for work on size × size matrices. No pool gains threads. Calls may nest."""
    with ExitStack() as undo:
        if _OWNER.acquire(blocking=False):
            undo.callback(_OWNER.release)
            pools = _pools_to_limit(size)
            limit = undo.enter_context(ExitStack())
            limit.enter_context(pools.limit(limits=1))
            # If the user's own limit in another thread overruled ours, it is not ours to restore.
            if any(pool.num_threads > 1 for pool in pools.lib_controllers):
                limit.close()
        yield


def _pools_to_limit(size: int) -> Any:
    pools = _pools("slycot" in sys.modules)
    found = pools.lib_controllers
    if size >= _LARGE:
        others = [pool for pool in found if "numpy" not in pool.filepath]
        found = others if len(others) < len(found) else []  # If none is NumPy's own, it shares.
    # A pool that has one thread may be under somebody's limit, which must not be restored later.
    return pools.select(filepath=[pool.filepath for pool in found if pool.num_threads > 1])


@cache
def _pools(with_slycot: bool) -> Any:
    """The pools that are loaded. The search is slow, so it is repeated only once slycot is."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
