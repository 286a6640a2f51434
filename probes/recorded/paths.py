"""Works out the path that a recording shows: one router for each hop, and how it ended."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from probes.addresses import is_placeholder
from probes.model import SILENT, Hop, Trace, TraceEnd, initial_ttl
from probes.recorded import mtr
from probes.recorded.model import MAX_TTL, Answer, Doubt, DoubtKind, Recording

# From the destination's address, these come from a gateway in front of it. Any other refusal is its own.
_GATEWAY_REFUSALS = ("!H", "!N")
_ROUTERS_MAX_TTL = 30
_NAMES_ALONE = (mtr.NAME, "MikroTik", "WinMTR")  # these print a name in place of its address

Answers = list[Answer]


class Path(NamedTuple):
    trace: Trace
    reached: bool
    doubt: Doubt | None = None


def path_of(recording: Recording, unnamed: str) -> Path:
    """`unnamed` stands for the destination where nothing in the recording tells it."""
    by_ttl: dict[int, Answers] = {}
    for hop in recording.hops:
        # A late reply is listed under whichever hop was being probed when it came.
        by_ttl.setdefault(hop.ttl, []).extend(answer for answer in hop.answers if not answer.stray)
    # After a run of silence Atlas tries TTL 255, which tells nothing of the distance.
    afar = by_ttl.pop(MAX_TTL, []) if MAX_TTL - 1 not in by_ttl else []
    rows = [by_ttl.get(ttl, []) for ttl in range(1, max(by_ttl, default=0) + 1)]
    destination, identities, doubt = _destination(recording, rows, unnamed)

    own = [[answer for answer in row if answer.responder in identities] for row in (*rows, afar)]
    last_word = next((row for row in reversed(own) if row), [])
    reached = any(answer.annotation not in _GATEWAY_REFUSALS for answer in last_word)
    distance = _distance(rows, own)
    hops = _routers(rows[:distance], identities)
    if reached and distance is not None:
        end = TraceEnd.ARRIVED
    else:
        hops, end = _unfinished(recording, hops, [*rows, afar])
    left = next((answer.reply_ttl for answer in last_word if answer.reply_ttl), None) if reached else None
    trace = Trace(
        destination, tuple(hops), end, recording.flow, initial_ttl(left), left, origin=recording.origin
    )
    if trace.arrived and last_word[0].address not in (None, destination):
        trace = trace._replace(answers_as=last_word[0].address)
    return Path(trace, reached, doubt)


def _destination(
    recording: Recording, rows: list[Answers], unnamed: str
) -> tuple[str, set[str], Doubt | None]:
    """The destination, everything that it is called among the hops, and what had to be guessed."""
    address, name = recording.destination_address, (recording.destination_name or "").lower()
    identities = {identity for identity in (address, name) if identity}
    last = rows[-1][0] if rows and rows[-1] else None
    if last is None or not _ends_at_destination(recording, rows):
        guess = f"the destination is not stated and did not answer, so it is named {unnamed}, after the file"
        return (
            address or name or unnamed,
            identities,
            None if identities else Doubt(DoubtKind.DESTINATION, guess),
        )
    doubt = None
    if not recording.arrived and identities.isdisjoint({last.responder, (last.name or "").lower()}):
        doubt = (
            Doubt(DoubtKind.ARRIVAL, f"the last hop, {last.responder}, is taken for {address or name} itself")
            if identities
            else Doubt(
                DoubtKind.DESTINATION, f"the destination is taken to be the last hop, {last.responder}"
            )
        )
    # A router with several incoming links answers from each of them.
    identities |= {answer.responder for answer in (rows[-1] if recording.by_a_router else [last])}
    return address or last.address or name or last.responder, identities, doubt


def _ends_at_destination(recording: Recording, rows: list[Answers]) -> bool:
    """Whether the last hop, which answered, must be taken for the destination for want of a comparison."""
    last, address = rows[-1][0], recording.destination_address
    if recording.arrived is not None:
        return recording.arrived
    if address and any(answer.address == address for row in rows for answer in row):
        return False
    if recording.by_a_router:
        if not _router_stopped_by_itself(recording, rows):
            return False
    elif address and (last.address or recording.format not in _NAMES_ALONE):
        return False
    # mtr shows a router's refusal only as that router once more.
    repeated = any(answer.responder == last.responder for row in rows[:-1] for answer in row)
    refused = any(answer.refuses for answer in (rows[-1] if recording.by_a_router else [last]))
    return not (recording.interrupted or refused or repeated or len(rows) == recording.max_ttl)


def _router_stopped_by_itself(recording: Recording, rows: list[Answers]) -> bool:
    """Short of its last TTL, after all the probes of a hop that is not inside a tunnel."""
    probes = [hop.sent for hop in recording.hops]
    is_whole = probes[-1] >= min(probes[:-1], default=0)
    return is_whole and not rows[-1][0].labels and len(rows) != (recording.max_ttl or _ROUTERS_MAX_TTL)


def _distance(rows: list[Answers], own: list[Answers]) -> int | None:
    """How many routers lie before the destination. Where paths of two lengths mix, the majority's."""
    seen = [index for index in range(len(rows)) if own[index]]
    # A translator puts the destination's address on a router's Time Exceeded, and the trace then goes on.
    after = rows[seen[0] + 1 :] if seen and own[seen[0]] == rows[seen[0]] else []
    if any(row and not row[0].refuses for row in after):
        return seen[-1] if seen[-1] == len(rows) - 1 else None
    return next(
        (index for index in seen if 2 * len(own[index]) >= len(rows[index])), seen[0] if seen else None
    )


def _routers(rows: list[Answers], destination: set[str]) -> list[Hop]:
    hops = []
    passed: set[str] = set()
    for row in rows:
        votes: dict[str, int] = {}
        labels: dict[str, tuple[int, ...]] = {}
        for answer in row:
            responder = answer.responder
            # A router that refuses a probe answers again at later TTLs, where it is not.
            if responder not in destination and not (responder in passed and answer.refuses):
                votes[responder] = votes.get(responder, 0) + 1
                if answer.labels:
                    labels[responder] = answer.labels
        if votes:
            first, *others = sorted(votes, key=votes.__getitem__, reverse=True)
            left = next(answer.reply_ttl for answer in row if answer.responder == first) or None
            hops.append(Hop(first, tuple(others), labels=labels.get(first, ()), reply_ttl=left))
            passed.update(votes)
        else:
            hops.append(SILENT)
    return hops


def _unfinished(recording: Recording, hops: list[Hop], rows: list[Answers]) -> tuple[list[Hop], TraceEnd]:
    last_row = next((row for row in reversed(rows) if row), [])
    if any(answer.refuses for answer in last_row):
        end = TraceEnd.UNREACHABLE
    elif (start := _loop_start(hops, recording.stated_end is TraceEnd.LOOP)) is not None:
        hops, end = hops[:start], TraceEnd.LOOP
    elif hops and len(hops) == recording.max_ttl and hops[-1].address:
        end = TraceEnd.MAX_TTL
    else:
        end = recording.stated_end or TraceEnd.SILENCE
    while hops and hops[-1].address is None:
        hops.pop()
    return hops, end


def _loop_start(hops: Sequence[Hop], stated: bool) -> int | None:
    """Where the path first comes back to a router that it had left, if it goes on circling."""
    returns = []
    left: set[str] = set()
    current = None
    for index, hop in enumerate(hops):
        if hop.address is None or hop.address == current or is_placeholder(hop.address):
            continue
        if hop.address in left:
            returns.append(index)
        else:
            returns.clear()  # load balancing over paths of two lengths repeats a router, then moves on
        left.add(hop.address)
        current = hop.address
    return returns[0] if len(returns) >= (1 if stated else 2) else None
