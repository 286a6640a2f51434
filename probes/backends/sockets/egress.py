"""Where a source's packets leave from: opening and binding sockets, and saying why that failed."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass

from probes.backends.host.tables import Tables
from probes.backends.sockets.wire import family_of, pack_address, pack_unicast
from probes.model import PrivilegeError, ProbeError
from probes.netns import entered, netns_path

_SO_RCVBUFFORCE = 33
_SIOCGIFFLAGS, _SIOCGIFINDEX, _IFF_UP = 0x8913, 0x8933, 1
_IPV6_ADDR_PREFERENCES, _IPV6_PREFER_SRC_PUBLIC = 72, 2  # RFC 5014
_RECEIVE_BUFFER = 4 << 20


def how_to_grant(capability: str) -> str:
    return (
        f"grant it with CapabilityBoundingSet={capability} and AmbientCapabilities={capability} "
        "under [Service] in `systemctl edit`, "
        f"`--cap-add {capability.removeprefix('CAP_')}` for a container, or by running as root"
    )


@dataclass(frozen=True, slots=True)
class Egress:
    interface: str | None = None
    source_address: str | None = None
    fwmark: int | None = None
    netns: str | None = None
    dscp: int | None = None
    source_ports: range | None = None

    @property
    def takes_its_interfaces_address(self) -> bool:
        """Such probes are routed by that address too, as a connected socket's are: `from` rules apply."""
        return self.interface is not None and self.source_address is None

    def families(self) -> list[socket.AddressFamily]:
        """The address families that this source can use."""
        if self.source_address is not None:
            packed = pack_unicast(self.source_address)
            if packed is None:
                raise ProbeError(f"source_address {self.source_address!r} is not the address of one host")
            return [family_of(packed)]
        try:
            self.plain_socket(socket.AF_INET6, socket.SOCK_DGRAM).close()
        except OSError as error:
            if error.errno != errno.EAFNOSUPPORT:
                raise
            return [socket.AF_INET]
        return [socket.AF_INET, socket.AF_INET6]

    def plain_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket that hears every interface, since replies may come back by another one."""
        with entered(self.netns):
            return socket.socket(family, kind | socket.SOCK_NONBLOCK, protocol)

    def listening_socket(self, family: int, protocol: int) -> socket.socket:
        """A raw socket that hears the source's whole VRF, which an unbound one may be kept from."""
        vrf = self._vrf()
        sock = self.plain_socket(family, socket.SOCK_RAW, protocol)
        if vrf:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, vrf.encode())
        return sock

    def bound_socket(self, family: int, kind: int, protocol: int = 0, port: int = 0) -> socket.socket:
        """A socket whose packets the kernel routes by this source's selectors."""
        sock = self.plain_socket(family, kind, protocol)
        try:
            if family == socket.AF_INET6 and kind == socket.SOCK_DGRAM:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            if family == socket.AF_INET6 and self.source_address is None:
                _prefer_stable_address(sock)
            self._bind_interface(sock)
            self._set_mark(sock)
            self._set_dscp(sock)
            self._bind_address(sock, port)
        except BaseException:
            sock.close()
            raise
        return sock

    def check(self, family: int) -> tuple[object, ...]:
        """Raise ProbeError unless every selector works now.

        The result changes when the interface or the namespace is replaced by another of the same name,
        when the interface goes into another VRF, and when the host starts or stops routing by port.
        """
        index = 0
        with self.bound_socket(family, socket.SOCK_DGRAM) as sock:
            if self.interface is not None:
                request = struct.pack("16s24x", self.interface.encode())
                (index,) = struct.unpack_from("i", fcntl.ioctl(sock, _SIOCGIFINDEX, request), 16)
                (flags,) = struct.unpack_from("H", fcntl.ioctl(sock, _SIOCGIFFLAGS, request), 16)
                if not flags & _IFF_UP:
                    raise ProbeError(f"interface {self.interface!r} is down: bring it up with `ip link set`")
        namespace = 0 if self.netns is None else os.stat(netns_path(self.netns)).st_ino
        return index, self._vrf(), namespace, self.is_routed_by_port()

    def is_routed_by_port(self) -> bool:
        """Whether a rule of this host reads its source ports, which the kernel does not for a raw socket."""
        if self.source_ports:
            with suppress(OSError), Tables(self.netns) as tables:
                return any(
                    first <= self.source_ports[-1] and self.source_ports[0] <= last
                    for first, last in tables.source_ports_in_rules()
                )
        return False

    def address_toward(self, family: int, destination: str, kind: int) -> bytes | None:
        """The address that the kernel would send from, or None without a route.

        SOCK_RAW needs CAP_NET_RAW, but has no random port to pick another leg of a multipath route each time.
        """
        with self.bound_socket(family, kind, socket.IPPROTO_RAW if kind == socket.SOCK_RAW else 0) as sock:
            return None if sock.connect_ex((destination, 9)) else pack_address(sock.getsockname()[0])

    def is_broadcast(self, destination: str) -> bool:
        """Whether this IPv4 address is the broadcast address of an attached network."""
        with self.bound_socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            if sock.connect_ex((destination, 9)) != errno.EACCES:  # connecting sends nothing
                return False
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)  # tells it from a `prohibit` route
            return sock.connect_ex((destination, 9)) == 0

    def _vrf(self) -> str | None:
        if self.interface is None:
            return None
        with suppress(OSError), Tables(self.netns) as tables:
            if vrf := tables.interface(self.interface).vrf:
                return tables.interface(vrf).name
        return None

    def _bind_interface(self, sock: socket.socket) -> None:
        if self.interface is None:
            return
        name = self.interface.encode()
        missing = ProbeError(f"there is no interface {self.interface!r}: see `ip link`")
        # The kernel would cut a long name short, and take an empty one to mean any interface.
        if not 0 < len(name) < 16 or b"\0" in name:
            raise missing
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)
        except PermissionError:
            raise PrivilegeError(
                f"`interface` needs CAP_NET_RAW before Linux 5.7: {how_to_grant('CAP_NET_RAW')}"
            ) from None
        except OSError:
            raise missing from None

    def _set_mark(self, sock: socket.socket) -> None:
        if self.fwmark is None:
            return
        if not 0 <= self.fwmark <= 0xFFFFFFFF:
            raise ProbeError(f"fwmark {self.fwmark} does not fit in 32 bits")
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, struct.pack("I", self.fwmark))
        except PermissionError:
            raise PrivilegeError(f"`fwmark` needs CAP_NET_ADMIN: {how_to_grant('CAP_NET_ADMIN')}") from None

    def _set_dscp(self, sock: socket.socket) -> None:
        """It also has a raw socket's packets routed by the DSCP that their own header carries."""
        if self.dscp and sock.family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, self.dscp << 2)
        elif self.dscp:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, self.dscp << 2)

    def _bind_address(self, sock: socket.socket, port: int) -> None:
        if self.source_address is None and not port:
            return
        try:
            sock.bind((self.source_address or "", port))
        except OSError as error:
            if error.errno == errno.EADDRNOTAVAIL:
                raise ProbeError(
                    f"source_address {self.source_address} is not on this host: see `ip address`"
                ) from None
            if error.errno == errno.EINVAL:
                raise ProbeError(
                    f"source_address {self.source_address} is link-local: set `interface` too"
                ) from None
            raise


def _prefer_stable_address(sock: socket.socket) -> None:
    """Load balancers hash the source address, so each new temporary one would change every flow."""
    with suppress(OSError):  # only a preference, which a sandbox's network stack may not know
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_ADDR_PREFERENCES, _IPV6_PREFER_SRC_PUBLIC)


def enlarge_receive_buffer(sock: socket.socket) -> None:
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)  # up to net.core.rmem_max
