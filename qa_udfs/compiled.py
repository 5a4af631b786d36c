"""How hot loops are compiled, and where the machine code is kept.

For LLVM to vectorise a loop it must run over `range(n)` and index one-dimensional, contiguous
slices; numba's handling of negative indices defeats it otherwise.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
from filelock import FileLock

from qa_udfs.folders import scratch_folder

# Reordered sums and fused multiply-adds only: NaN, infinity and division keep their meaning.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use for this CPU, cached on disk."""
    if compiled := _cached(function):
        return compiled
    # Neither the install nor the home folder is writable.
    setattr(numba.config, "CACHE_DIR", str(scratch_folder() / "numba"))  # noqa: B010
    return _cached(function) or numba.njit(**OPTIONS)(function)


def compile_once(name: str, warm_up: Callable[[], object], *, sources: Path) -> None:
    """Let one process of a machine fill the cache by `warm_up` while the others wait, then load from it.

    `sources` is the folder of the kernels that it calls.
    """
    # The marker lies in the cache, so that it goes when the cache does. Any function here can say where that is.
    folder = cast(Any, kernel(compile_once)).stats.cache_path or scratch_folder()
    changed = max((source.stat().st_mtime_ns for source in sources.glob("*.py")), default=0)
    marker = Path(folder, f"{name}-{changed}-{numba.__version__}-{sys.implementation.cache_tag}.compiled")
    if not marker.exists():
        with FileLock(scratch_folder() / "compile.lock"):
            if not marker.exists():
                warm_up()
                marker.touch()
                return
    warm_up()


def _cached(function: Callable[..., Any]) -> Any:
    try:
        compiled = numba.njit(cache=True, **OPTIONS)(function)
        Path(compiled.stats.cache_path).mkdir(parents=True, exist_ok=True)  # numba does not check this for a zip
    except (RuntimeError, OSError):
        return None
    return compiled
