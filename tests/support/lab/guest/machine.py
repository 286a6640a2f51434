"""A guest that sees the machine's files, read-only, and calls Python functions on request."""

from __future__ import annotations

import functools
import itertools
import os
import pickle
import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import ParamSpec, Self, TypeVar, cast

from monitord.model.errors import MonitordError
from tests.support.lab.guest.mailbox import post, wait_for
from tests.support.lab.guest.uml import UserModeLinux

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

_MACHINES_FILES_AS_ROOT = ["root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro"]
# The kernel halts when this ends.
_INIT = """\
export PATH={path} PYTHONPATH={python_path} LANG=C.UTF-8
cd {working_folder} && {python} -m tests.support.lab.guest.inside {folder}
"""


class GuestError(MonitordError):
    """A call failed in the guest, or never came back."""


class Guest:
    """Boots on entry and halts on exit. The process must have called `isolate` first.

    The guest has no network device. A `KernelLab` or `MplsLab` works in it, but nftables does not.
    """

    def __init__(self, *, timeout: float = 180) -> None:
        self.timeout = timeout  # for each call, and the first waits for the boot too
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="monitord-guest-")))
            script = self._folder / "init"
            script.write_text(self._init_script())
            boot = [*_MACHINES_FILES_AS_ROOT, "init=/bin/sh", "--", f'"{script}"']
            self._kernel = UserModeLinux(boot, self._folder)
            stack.callback(self._kernel.stop)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def call(
        self, function: Callable[_Parameters, _Result], *args: _Parameters.args, **kwargs: _Parameters.kwargs
    ) -> _Result:
        """Call a function in the guest. It must be importable, and its arguments and result picklable."""
        number, deadline = next(self._numbers), time.monotonic() + self.timeout
        post(self._folder / f"call-{number}", functools.partial(function, *args, **kwargs))
        outcome = wait_for(
            self._folder / f"outcome-{number}",
            lambda: self._kernel.is_running() and time.monotonic() < deadline,
        )
        if outcome is None:
            state = f"did not answer within {self.timeout:g} s" if self._kernel.is_running() else "has halted"
            self._kernel.stop()
            raise GuestError(f"the guest {state}. Its console ends:\n{self._kernel.last_words()}")
        result, failure = pickle.loads(outcome)
        if failure:
            raise GuestError(f"the call failed in the guest:\n{failure}")
        return cast(_Result, result)

    def _init_script(self) -> str:
        values = {
            "path": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]),
            "python_path": os.pathsep.join(map(os.path.abspath, sys.path)),
            "python": sys.executable,
            "folder": str(self._folder),
            "working_folder": os.getcwd(),
        }
        return _INIT.format_map({name: shlex.quote(value) for name, value in values.items()})
