"""Give freed memory back to the system. glibc would keep each thread's high-water mark, such as the hardest solve's."""

import ctypes

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def trim_memory() -> None:
    if _malloc_trim is not None:
        _malloc_trim(0)
