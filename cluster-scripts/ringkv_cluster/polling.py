"""Waiting for a condition, with a deadline."""

import time
from collections.abc import Callable
from typing import TypeVar

from .errors import ClusterError

T = TypeVar("T")


class DeadlineError(ClusterError):
    """What was waited for did not happen in time."""


def wait_until(probe: Callable[[], T | None], what: str, timeout_s: float = 60) -> T:
    """Calls `probe` until it returns something true, and returns that.

    `what` completes "gave up waiting for ...". Exceptions from `probe` pass through.
    """
    deadline = time.monotonic() + timeout_s
    pause_s = 0.005
    while True:
        result = probe()
        if result:
            return result
        if time.monotonic() >= deadline:
            raise DeadlineError(f"gave up waiting for {what} after {timeout_s:g} s")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.1)
