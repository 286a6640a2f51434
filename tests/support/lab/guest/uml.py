"""User-mode Linux as a process. What it boots is up to the caller."""

from __future__ import annotations

import ctypes
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from monitord.lab.isolation import is_isolated
from monitord.model.errors import MonitordError

KERNEL = "linux.uml"
MODULES = Path("/usr/lib/uml/modules")

_CONSOLE_LINES = 20
# The kernel is many processes. In a PID namespace they all end with the first, and that with the caller.
_CONFINEMENT = ["setpriv", "--pdeathsig", "KILL", "unshare", "--net", "--pid", "--fork", "--kill-child"]
# It cannot be that first process itself, which is deaf to the signal that a panic ends with.
_AS_A_CHILD = ["sh", "-c", '"$@"; exit', "sh"]
# No argument names a network device, so it has none.
_HARDWARE = ["mem=512M", "con=null", "ssl=null", "con0=null,fd:1", "console=tty0", "quiet"]


class UserModeLinux:
    """Starts at once. `boot` holds the kernel's arguments for its root and init."""

    def __init__(self, boot: Sequence[str], folder: Path) -> None:
        if shutil.which(KERNEL) is None:
            raise MonitordError(f"a guest kernel needs the `{KERNEL}` command: install user-mode-linux")
        if not is_isolated():
            raise MonitordError("a guest kernel must be cut off from the machine's network: call isolate()")
        # Its processes take turns, and do so twice as fast on one core.
        one_core = ["taskset", "--cpu-list", str(ctypes.CDLL(None).sched_getcpu())]
        self._console = folder / "console"
        with self._console.open("wb") as console:
            self._process = subprocess.Popen(
                [*_CONFINEMENT, *_AS_A_CHILD, *one_core, KERNEL, *_HARDWARE, f"uml_dir={folder}", *boot],
                cwd=folder,  # where a panic may dump core
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
                start_new_session=True,  # it signals its whole process group when it halts
            )

    def is_running(self) -> bool:
        return self._process.poll() is None

    def last_words(self) -> str:
        before_the_dump, *_ = self._console.read_text(errors="replace").partition("Stack:")
        return "\n".join(before_the_dump.splitlines()[-_CONSOLE_LINES:])

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
