"""`python unprivileged.py FOLDER CAPABILITY COMMAND...` runs a command as nobody, with one capability or "".

The interpreter or the checkout may lie in root's home. So, in a mount namespace of this process alone, a
closed folder above them is replaced by an open one that holds only what the command needs.
"""

import ctypes
import os
import sys
from pathlib import Path

NOBODY = "65534"
NEW_MOUNTS, BIND = 0x20000, 0x1000


def prefix(namespace, folder, capability=""):
    """What to put before a command, to run it so in a network namespace."""
    return ["nsenter", f"--net=/run/netns/{namespace}", sys.executable, __file__, folder, capability]


def main(folder, capability, *command):
    libc = ctypes.CDLL(None, use_errno=True)
    assert libc.unshare(NEW_MOUNTS) == 0
    needed = sorted(
        {Path(each).resolve() for each in (sys.base_prefix, sys.prefix, folder, Path(__file__).parents[2])}
    )
    handles = {path: os.open(path, os.O_PATH) for path in needed}
    os.chown(folder, int(NOBODY), int(NOBODY))
    for path in needed:
        for parent in reversed(path.parents):
            if parent.exists() and not parent.stat().st_mode & 0o001:
                assert libc.mount(b"tmpfs", bytes(parent), b"tmpfs", 0, b"mode=755") == 0
        if not path.exists():
            path.mkdir(parents=True)
            assert libc.mount(f"/proc/self/fd/{handles[path]}".encode(), bytes(path), None, BIND, None) == 0
    only = "-all" + f",+{capability}" * bool(capability)
    identity = ["--reuid", NOBODY, "--regid", NOBODY, "--clear-groups", "--no-new-privs"]
    os.chdir(folder)
    os.execvp(
        "setpriv",
        [
            "setpriv",
            *identity,
            f"--inh-caps={only}",
            f"--ambient-caps={only}",
            f"--bounding-set={only}",
            *command,
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
