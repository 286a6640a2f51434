"""What runs in the guest: mount, load the kernel's modules, then make the calls that are posted to it."""

from __future__ import annotations

import ctypes
import errno
import itertools
import os
import pickle
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path

from monitord.lab.isolation import isolate
from tests.support.lab.guest.mailbox import post, wait_for
from tests.support.lab.guest.uml import MODULES

_LAB_MODULES = ("ipv6", "veth", "bridge", "mpls_gso", "mpls_iptunnel", "sch_netem")
_TEMPORARY_FILES = "/dev/shm"  # /tmp stays the machine's, since the project may lie there

_libc = ctypes.CDLL(None, use_errno=True)


def _mount(kind: str, target: str, options: str = "") -> None:
    """The `mount` command is setuid, to an owner who is not root here if the guest's user is not."""
    os.makedirs(target, exist_ok=True)
    if _libc.mount(kind.encode(), os.fsencode(target), kind.encode(), 0, os.fsencode(options)) != 0:
        raise OSError(ctypes.get_errno(), f"cannot mount {kind}", target)


def _mount_all(shared: str) -> None:
    for kind, target in [
        ("proc", "/proc"),
        ("sysfs", "/sys"),
        ("tmpfs", "/run"),
        ("tmpfs", _TEMPORARY_FILES),
    ]:
        _mount(kind, target)
    _mount("hostfs", shared, shared)
    os.environ["TMPDIR"] = _TEMPORARY_FILES


def load_modules(names: Iterable[str]) -> None:
    """As modprobe would, but the machine need not have it."""
    folder = MODULES / os.uname().release
    # Each line has a module's file, and then those that it needs, the most basic last.
    lines = (folder / "modules.dep").read_text().replace(":", "").splitlines()
    needs = [
        next(line.split() for line in lines if line.split()[0].endswith(f"/{name}.ko")) for name in names
    ]
    for file in dict.fromkeys(file for files in needs for file in reversed(files)):
        image = (folder / file).read_bytes()
        if (
            _libc.init_module(image, ctypes.c_ulong(len(image)), b"") != 0
            and ctypes.get_errno() != errno.EEXIST
        ):
            raise OSError(ctypes.get_errno(), "cannot load a kernel module", file)


def _serve(folder: Path) -> None:
    for number in itertools.count():
        call, outcome = wait_for(folder / f"call-{number}", lambda: True), folder / f"outcome-{number}"
        assert call is not None
        try:
            post(outcome, (pickle.loads(call)(), None))
        except BaseException:  # pytest's failures are not Exceptions
            post(outcome, (None, traceback.format_exc()))


if __name__ == "__main__":
    _mount_all(sys.argv[1])
    load_modules(_LAB_MODULES)
    isolate()
    _serve(Path(sys.argv[1]))
