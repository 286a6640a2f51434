"""A bounded cache whose look-ups run in threads of their own, so that nobody waits for the network."""

from __future__ import annotations

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Lookups(Generic[Value]):
    """Every method may be called from any thread. An expired value is still given, until it is replaced.

    `look_up` takes a key and its value so far, and gives the new value with the seconds that it lasts.
    """

    def __init__(
        self,
        title: str,
        look_up: Callable[[str, Value | None], tuple[Value | None, float]],
        clock: Callable[[], float],
        *,
        size: int,
        threads: int,
    ) -> None:
        self.version = 0  # rises whenever a look-up changes a value
        self._title, self._look_up, self._clock = title, look_up, clock
        self._size, self._most_threads = size, threads
        # Each value with when it expires, the least recently wanted first.
        self._cache: OrderedDict[str, tuple[Value | None, float]] = OrderedDict()
        self._queue: deque[str] = deque()
        self._pending: set[str] = set()
        self._lock = threading.Lock()
        self._threads = 0
        self._closed = False

    @property
    def is_busy(self) -> bool:
        return bool(self._pending)

    def cached(self, key: str) -> Value | None:
        entry = self._cache.get(key)
        return entry[0] if entry else None

    def copy(self) -> dict[str, Value]:
        with self._lock:
            return {key: value for key, (value, _) in self._cache.items() if value is not None}

    def want(self, keys: Iterable[str]) -> None:
        now = self._clock()
        with self._lock:
            if self._closed:
                return
            for key in keys:
                if entry := self._cache.get(key):
                    self._cache.move_to_end(key)
                    if entry[1] > now:
                        continue
                if key not in self._pending and len(self._pending) < self._size:
                    self._pending.add(key)
                    self._queue.append(key)
            for _ in range(min(self._most_threads - self._threads, len(self._queue))):
                self._threads += 1
                # Daemon threads, since nothing can interrupt a resolver at exit.
                threading.Thread(target=self._work, name=self._title, daemon=True).start()

    def close(self) -> None:
        """Stop looking up. What is known stays readable."""
        with self._lock:
            self._closed = True
            self._pending.difference_update(self._queue)
            self._queue.clear()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._threads -= 1
                    return
                key = self._queue.popleft()
            value, lifetime = self._look_up(key, self.cached(key))
            with self._lock:
                self.version += value != self.cached(key)
                self._cache[key] = (value, self._clock() + lifetime)
                self._pending.discard(key)
                if len(self._cache) > self._size:
                    self._cache.popitem(last=False)
