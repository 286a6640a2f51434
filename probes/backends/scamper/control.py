"""One attached connection to a scamper control socket.

sc_remoted's sockets speak only warts, so scamper's own sc_warts2json reads all results.
"""

from __future__ import annotations

import asyncio
import binascii
import json
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from probes.backends.scamper.results import Record
from probes.model import ProbeError

CONVERTER = "sc_warts2json"
# Counted in ticks, so that a pause of this process does not pass for one of scamper.
TICK_SECONDS = 0.5
_TICKS_TO_ANSWER = 4
_SPARE_SECONDS = 10
_DEFAULT_PPS = 20
_MAX_RESULT_BYTES = 4 * 1024 * 1024
# Refused once attached, and the refusal shows that scamper lives.
_HEARTBEAT = "get pps"


class Refusal(NamedTuple):
    words: str  # scamper's own


class _Task(NamedTuple):
    result: asyncio.Future[Record | None]
    probes: int
    seconds: float


class Control:
    def __init__(
        self, path: Path, writer: asyncio.StreamWriter, converter: asyncio.subprocess.Process
    ) -> None:
        self._path, self._writer, self._converter = path, writer, converter
        self._answers: deque[asyncio.Future[Refusal | None]] = deque()  # in the commands' order
        self._tasks: dict[int, _Task] = {}
        self._workers: list[asyncio.Task[None]] = []
        self._failure: str | None = None
        self._ticks_unanswered = self._ticks_without_result = 0

    @classmethod
    async def attach(cls, path: Path) -> Self:
        reader, writer = await _connect(path)
        try:
            control = cls(path, writer, await _start_converter())
        except BaseException:
            writer.transport.abort()
            raise
        jobs = (control._read_socket(reader), control._read_results(), control._watch())
        control._workers = [asyncio.create_task(job) for job in jobs]
        for worker in control._workers:
            worker.add_done_callback(control._worker_ended)
        try:
            await control._ask("attach")  # sc_remoted's sockets may be attached already, and refuse it
            control._require_alive()
        except BaseException:
            await control.close()
            raise
        return control

    async def measure(self, command: str, *, number: int, probes: int, seconds: float) -> Record | Refusal:
        """The result with the user id `number`."""
        self._require_alive()
        task = self._tasks[number] = _Task(asyncio.get_running_loop().create_future(), probes, seconds)
        try:
            answer = await self._ask(command) or await task.result
        finally:
            del self._tasks[number]
        self._require_alive()
        assert answer is not None  # only a failure leaves a task without a result
        return answer

    async def close(self) -> None:
        self._fail("the connection is closed")
        if self._converter.stdin:
            self._converter.stdin.close()
        with suppress(ProcessLookupError):
            self._converter.kill()
        await asyncio.gather(*self._workers, return_exceptions=True)
        await self._converter.communicate()

    def _ask(self, command: str) -> asyncio.Future[Refusal | None]:
        answer: asyncio.Future[Refusal | None] = asyncio.get_running_loop().create_future()
        self._answers.append(answer)
        self._writer.write(command.encode() + b"\n")
        return answer

    def _require_alive(self) -> None:
        if self._failure:
            raise ProbeError(f"scamper {self._path}: {self._failure}")

    def _fail(self, reason: str) -> None:
        self._failure = self._failure or reason
        self._writer.transport.abort()
        for worker in self._workers:
            worker.cancel()
        for answer in self._answers:
            if not answer.done():
                answer.set_result(None)
        for task in self._tasks.values():
            if not task.result.done():
                task.result.set_result(None)

    def _worker_ended(self, worker: asyncio.Task[None]) -> None:
        if worker.cancelled():
            return
        error = worker.exception()
        if error is None or isinstance(error, OSError | EOFError):
            self._fail("the connection broke; check that scamper runs")
        elif isinstance(error, ProbeError):
            self._fail(str(error))
        else:
            self._fail(f"unreadable answer ({error!r:.80}); check that this is a scamper control socket")

    async def _read_socket(self, reader: asyncio.StreamReader) -> None:
        assert self._converter.stdin
        while line := await reader.readline():
            self._ticks_unanswered = 0
            word, *rest = line.split()
            if word in (b"OK", b"ERR"):
                if not (answer := self._answers.popleft()).done():
                    words = b" ".join(rest).decode(errors="replace")
                    answer.set_result(Refusal(words) if word == b"ERR" else None)
            elif word == b"DATA" and int(rest[0]) <= _MAX_RESULT_BYTES:
                uuencoded = await reader.readexactly(int(rest[0]))
                self._converter.stdin.write(b"".join(map(binascii.a2b_uu, uuencoded.splitlines())))
                await self._converter.stdin.drain()
            elif word != b"MORE":
                raise ValueError(line[:40])

    async def _read_results(self) -> None:
        assert self._converter.stdout
        while line := await self._converter.stdout.readline():
            self._ticks_without_result = 0
            record = json.loads(line)
            task = self._tasks.get(record.get("userid"))
            if task and not task.result.done():
                task.result.set_result(record)
        raise ProbeError(f"{CONVERTER} cannot read its results; install the same scamper release here")

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            self._ticks_unanswered = self._ticks_unanswered + 1 if self._answers else 0
            self._ticks_without_result = self._ticks_without_result + 1 if self._tasks else 0
            if self._ticks_unanswered > _TICKS_TO_ANSWER:
                raise ProbeError("no answer in time; check scamper, and its connection to sc_remoted")
            if not self._tasks:
                continue
            # A remote scamper does not tell its rate, so allow for the slow default.
            sending = sum(task.probes for task in self._tasks.values()) / _DEFAULT_PPS
            longest = max(task.seconds for task in self._tasks.values())
            if self._ticks_without_result * TICK_SECONDS > sending + longest + _SPARE_SECONDS:
                raise ProbeError("no result in time; raise scamper's -p, or give it less other work")
            if not self._answers:
                self._ask(_HEARTBEAT)


async def _connect(path: Path) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    try:
        return await asyncio.open_unix_connection(path)
    except PermissionError:
        cure = "let this user write to the socket, as with `sc_remoted -O allowgroup`"
        raise ProbeError(f"scamper {path}: permission denied; {cure}") from None
    except OSError as error:
        raise ProbeError(f"scamper {path}: {error.strerror or error}; check that scamper runs") from None


async def _start_converter() -> asyncio.subprocess.Process:
    pipe, nowhere = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
    try:
        return await asyncio.create_subprocess_exec(
            CONVERTER,
            stdin=pipe,
            stdout=pipe,
            stderr=nowhere,
            limit=_MAX_RESULT_BYTES,
            start_new_session=True,
        )
    except OSError as error:
        raise ProbeError(f"cannot run {CONVERTER}: {error.strerror}; install scamper on this host") from None
