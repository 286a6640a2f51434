"""Calls and their outcomes, as files in the one folder that a guest can write to."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from pathlib import Path

_POLL_SECONDS = 0.02


def post(path: Path, message: object) -> None:
    draft = path.with_suffix(".draft")
    draft.write_bytes(pickle.dumps(message))
    draft.rename(path)


def wait_for(path: Path, keep_waiting: Callable[[], bool]) -> bytes | None:
    """The pickled message, or None on giving up."""
    while not path.exists():
        if not keep_waiting():
            return None
        time.sleep(_POLL_SECONDS)
    return path.read_bytes()
