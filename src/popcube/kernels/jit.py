"""How kernels are compiled. Importing this starts Numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles without Python's lock, and keeps the result on disk if it can."""

    def compile_kernel(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # neither the installation nor the user's folder can be written to
            return njit(nogil=True, **options)(function)

    return compile_kernel
