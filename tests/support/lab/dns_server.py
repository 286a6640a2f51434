"""A DNS server that answers as Team Cymru's does, and denies every other name."""

from __future__ import annotations

import contextlib
import ipaddress
import socket
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

import dns.message
import dns.rcode
import dns.rdataclass
import dns.rdatatype
import dns.rrset
from dns.rdtypes.ANY.TXT import TXT

from monitord.lab.isolation import is_isolated
from monitord.model.errors import MonitordError
from probes.netns import entered
from tests.support.lab.announcements import Announcement

ADDRESS = "127.0.0.53"
_ZONE = ["asn", "cymru", "com"]
_POLL_SECONDS = 0.02


@contextlib.contextmanager
def resolving_in_the_lab() -> Iterator[None]:
    """Have /etc/resolv.conf name the lab's server, for this process and those that it starts."""
    if not is_isolated():
        raise MonitordError("only an isolated process may be given the lab's DNS server")
    target = Path("/etc/resolv.conf").resolve()
    if target.is_relative_to("/run") and not target.exists():  # `isolate` has covered it
        target.parent.mkdir(parents=True, exist_ok=True)
        target.touch()
    with tempfile.NamedTemporaryFile("w", prefix="resolv-") as file:
        Path(file.name).write_text(f"nameserver {ADDRESS}\n")
        Path(file.name).chmod(0o644)
        subprocess.run(["mount", "--no-mtab", "--bind", file.name, target], check=True)
        try:
            yield
        finally:
            subprocess.run(["umount", "--no-mtab", "--lazy", target], check=True)


class CymruServer:
    """On port 53 of the loopback of a lab's namespace, or of this one. While entered, it is the resolver."""

    def __init__(self, announcements: Iterable[Announcement], netns: str | None = None) -> None:
        self.announcements = list(announcements)
        self.asked: list[str] = []
        self.is_silent = False
        self._netns = netns
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as cleanup:
            cleanup.enter_context(resolving_in_the_lab())
            with entered(self._netns):
                listener = cleanup.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            listener.bind((ADDRESS, 53))
            listener.settimeout(_POLL_SECONDS)
            thread = threading.Thread(target=self._serve, args=(listener,), daemon=True)
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(self._stopping.set)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _serve(self, listener: socket.socket) -> None:
        while not self._stopping.is_set():
            try:
                packet, client = listener.recvfrom(4096)
            except TimeoutError:
                continue
            response = dns.message.make_response(dns.message.from_wire(packet), recursion_available=True)
            question = response.question[0]
            name = question.name.to_text(omit_final_dot=True).lower()
            self.asked.append(name)
            if question.rdtype == dns.rdatatype.TXT and (texts := self._records(name.split("."))):
                records = [TXT(dns.rdataclass.IN, dns.rdatatype.TXT, [each.encode()]) for each in texts]
                response.answer.append(dns.rrset.from_rdata_list(question.name, 14400, records))
            else:
                response.set_rcode(dns.rcode.NXDOMAIN)
            if not self.is_silent:
                listener.sendto(response.to_wire(), client)

    def _records(self, labels: list[str]) -> list[str]:
        if labels[-3:] != _ZONE:
            return []
        match labels[:-3]:
            case [system]:
                named = (each for each in self.announcements if f"as{each.asn}" == system)
                return [f"{each.asn} | ZZ | other | 2000-01-01 | {each.name}, ZZ" for each in named][:1]
            case [*octets, "origin"] if len(octets) == 4:
                return self._origins(ipaddress.ip_address(".".join(reversed(octets))))
            case [*nibbles, "origin6"] if len(nibbles) == 32:
                return self._origins(ipaddress.IPv6Address(int("".join(reversed(nibbles)), 16)))
        return []

    def _origins(self, address: ipaddress.IPv4Address | ipaddress.IPv6Address) -> list[str]:
        """One record for each prefix that covers it, with all who announce that."""
        origins: dict[object, list[str]] = {}
        for prefix, asn, _ in self.announcements:
            if address in prefix:
                origins.setdefault(prefix, []).append(str(asn))
        return [f"{' '.join(asns)} | {prefix} | ZZ | other | 2000-01-01" for prefix, asns in origins.items()]
