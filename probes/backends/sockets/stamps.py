"""The kernel's times for when a probe left and its reply came, and the round trip between them."""

from __future__ import annotations

import socket
import struct
import time
from contextlib import suppress

from probes.backends.sockets.replies import payload_token

# Not SO_TIMESTAMPNS, which passes off the time of reading for a packet that has no stamp.
SO_TIMESTAMPING = 37
_REPORT = 1 << 4  # SOF_TIMESTAMPING_SOFTWARE
ARRIVALS = _REPORT | 1 << 3  # SOF_TIMESTAMPING_RX_SOFTWARE
# SOF_TIMESTAMPING_TX_SCHED needs nothing of the driver, and counts the interface's queue as part of the path.
DEPARTURES = _REPORT | 1 << 8
STAMP_SPACE = socket.CMSG_SPACE(struct.calcsize("6l"))

_timespec = struct.Struct("ll").unpack_from
_MOST_DOUBT = 0.0005  # seconds by which a time from the process's own clock may be off
_SMALLEST_STEP = 0.0001


def ask_for_stamps(sock: socket.socket, which: int) -> None:
    with suppress(OSError):  # a sandbox's network stack may have none
        sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPING, which)


def stamp_in(ancillary: list[tuple[int, int, bytes]]) -> float | None:
    """Seconds on the kernel's wall clock. A stamp comes before all other ancillary data."""
    if ancillary and ancillary[0][1] == SO_TIMESTAMPING:
        seconds, nanoseconds = _timespec(ancillary[0][2])
        return float(seconds + nanoseconds * 1e-9)
    return None


def departed_token(frame: bytes) -> int:
    """A departure's stamp comes with the probe, behind link headers of any length."""
    return payload_token(frame[-8:]) or int.from_bytes(frame[-16:-12])  # or TCP's sequence number


class WallClock:
    """Notices steps by its lead over the monotonic clock, which nothing else changes: NTP slews both."""

    def __init__(self) -> None:
        self.lead = self._doubt = 0.0
        self._steps = 0

    def steps(self) -> int:
        """A count that has risen if the clock has stepped since the last call."""
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        # Losing the CPU between these readings only widens the doubt.
        lead, doubt = wall - (before + after) / 2, (after - before) / 2
        has_stepped = abs(lead - self.lead) > doubt + self._doubt + _SMALLEST_STEP
        if has_stepped or doubt < self._doubt:
            self.lead, self._doubt = lead, doubt
            self._steps += has_stepped
        return self._steps


class Flight:
    """One probe's times. The call that sent it ran from `began` to `ended`, on the monotonic clock."""

    __slots__ = ("began", "departure", "ended", "steps")

    def __init__(self, began: float, ended: float, steps: int) -> None:
        self.began, self.ended = began, ended
        self.steps = steps  # of the wall clock, until then
        self.departure: float | None = None  # the kernel's stamp

    def round_trip(self, arrival: float | None, clock: WallClock) -> float:
        """For a reply that has just been read, with this stamp. 0.0 if it cannot be known."""
        longest = time.monotonic() - self.began
        if arrival is not None and clock.steps() == self.steps:
            departure = self.departure
            if departure is None and self.ended - self.began < _MOST_DOUBT:
                departure = self.began + clock.lead
            # Out of bounds if this process is shown another wall clock than the kernel's.
            if departure is not None and 0 < arrival - departure <= longest:
                return arrival - departure
        return longest if longest < _MOST_DOUBT else 0.0
