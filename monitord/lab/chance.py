"""The simulator's random numbers, each a hash of the seed and the probe that it is for.

With one shared stream, any extra probe would change which of the later ones are lost.
"""

from __future__ import annotations

import hashlib
import struct
from collections import defaultdict

from probes.model import Probe

_TWO_IDS = struct.Struct("<HH")


class Chance:
    """The random numbers of one try of one probe. Each purpose gets a number of its own."""

    __slots__ = ("_key",)

    def __init__(self, key: str) -> None:
        self._key = key

    def fraction(self, purpose: str) -> float:
        """Uniform from 0 up to, but not including, 1."""
        return int.from_bytes(self._digest(purpose, 6)) / (1 << 48)

    def happens(self, probability: float, purpose: str) -> bool:
        return bool(probability) and self.fraction(purpose) < probability

    def ip_ids(self) -> tuple[int, int]:
        """Two random IP IDs: one for the probe, and one for its reply."""
        return _TWO_IDS.unpack(self._digest("IP IDs", _TWO_IDS.size))

    def _digest(self, purpose: str, size: int) -> bytes:
        return hashlib.blake2b(f"{self._key} {purpose}".encode(), digest_size=size).digest()


class Chances:
    """Counts how often each probe has been sent, so that each try gets new numbers."""

    def __init__(self, seed: int) -> None:
        self.fixed = Chance(str(seed))  # for what belongs to no probe
        self._seed = seed
        # The destination is the inner key, so that thousands of receivers need no tuple each.
        self._tries: defaultdict[str, dict[str, int]] = defaultdict(dict)

    def of_next_try(self, source: str, probe: Probe) -> Chance:
        destination, ttl, protocol, flow, port = probe
        header = f"{source} {ttl} {protocol!s} {flow} {port}"
        tries = self._tries[header]
        tries[destination] = number = tries.get(destination, 0) + 1
        return Chance(f"{self._seed} {header} {destination} {number}")
