"""One BIRD daemon on a lab's router, and its control socket."""

from __future__ import annotations

import re
import socket
from pathlib import Path

from monitord.lab.kernel import KernelLab
from monitord.model.errors import MonitordError

_LAST_LINE = re.compile(r"\d{4} ")


class Bird:
    def __init__(self, lab: KernelLab, router: str, folder: Path, config: str) -> None:
        self._router = router
        self._config, self._socket, self._log = (folder / f"{router}.{end}" for end in ("conf", "ctl", "log"))
        self._config.write_text(config)
        # A lab's process that is killed cannot clean up, so the kernel ends the daemon with it.
        command = ["setpriv", "--pdeathsig", "KILL", "bird", "-f", "-c", str(self._config)]
        with self._log.open("w") as log:
            self._process = lab.popen(router, *command, "-s", str(self._socket), stderr=log)

    def ask(self, command: str) -> str:
        """The daemon's answer, which is empty while it is not listening yet."""
        if self._process.poll() is not None:
            raise MonitordError(f"BIRD stopped on {self._router}: {self._log.read_text().strip()}")
        with socket.socket(socket.AF_UNIX) as control:
            control.settimeout(30)
            try:
                control.connect(str(self._socket))
            except (FileNotFoundError, ConnectionRefusedError):
                return ""
            with control.makefile() as lines:
                lines.readline()  # the greeting
                control.sendall(f"{command}\n".encode())
                answer = ""
                for line in lines:
                    answer += line
                    if _LAST_LINE.match(line):
                        break
                return answer

    def reconfigure(self, config: str) -> None:
        self._config.write_text(config)
        answer = self.ask("configure")
        if not re.search(r"^000[34] ", answer, re.MULTILINE):  # done, or under way
            raise MonitordError(f"BIRD on {self._router} refused its new config: {answer.strip()}")
