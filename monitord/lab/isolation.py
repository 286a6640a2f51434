"""Cut this process off from the machine's network, so that a lab leaks nothing and leaves nothing."""

from __future__ import annotations

import ctypes
import os
import shutil
import subprocess
from pathlib import Path

from monitord.model.errors import MonitordError

_NEW_MOUNTS, _NEW_USERS, _NEW_NETWORK = 0x00020000, 0x10000000, 0x40000000
_RECURSIVELY_PRIVATE = 0x4000 | 0x40000
_MARKER = "MONITORD_LAB_NETWORK"


def _network_id() -> str:
    return os.readlink("/proc/thread-self/ns/net")


def is_isolated() -> bool:
    """Whether `isolate` made the network namespace that this thread is in."""
    return os.environ.get(_MARKER) == _network_id()


def isolate(*, afresh: bool = False) -> None:
    """Move into new network and mount namespaces, as root or through a user namespace.

    Call it before any thread starts. Sockets opened earlier stay on the machine's network.
    A process that has inherited such namespaces stays in them, unless it starts `afresh`.
    """
    if is_isolated() and not afresh:
        return
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if shutil.which("ip") is None:
        raise MonitordError("the lab needs the `ip` command: install iproute2")
    libc = ctypes.CDLL(None, use_errno=True)

    def require(result: int, action: str) -> None:
        if result != 0:
            raise MonitordError(
                f"the lab cannot {action}: {os.strerror(ctypes.get_errno())}. "
                "Run it as root, or allow unprivileged user namespaces."
            )

    user, group = os.geteuid(), os.getegid()
    require(libc.unshare(_NEW_MOUNTS | _NEW_NETWORK | (_NEW_USERS if user else 0)), "make namespaces")
    if user:
        try:
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"0 {user} 1")
            Path("/proc/self/gid_map").write_text(f"0 {group} 1")
        except OSError as error:
            raise MonitordError(f"the lab cannot use a user namespace: {error}. Run it as root.") from None
    require(libc.mount(b"none", b"/", None, _RECURSIVELY_PRIVATE, None), "make its mounts private")
    names_folder = b"/run/netns" if Path("/run/netns").is_dir() else b"/run"
    require(libc.mount(b"tmpfs", names_folder, b"tmpfs", 0, b"mode=755"), "mount a private /run/netns")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    os.environ[_MARKER] = _network_id()
