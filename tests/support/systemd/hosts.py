"""The two hosts of docs/deployment.md: `fra` is a guest with systemd, and `ams` a container in it."""

import contextlib
import itertools
import json
import re
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.fleet import wait_until
from tests.support.lab.guest.mailbox import wait_for
from tests.support.lab.guest.uml import UserModeLinux
from tests.support.systemd.image import DISKS

# Only a hang takes this long, even on a busy machine.
PATIENCE = 300


class Host:
    def __init__(self, folder, kernel):
        self._folder, self._kernel, self._numbers = folder, kernel, itertools.count()

    def run(self, script, *, status=0):
        """Run it as root in a new login shell, which stops at the first failure. None takes any status."""
        number, started = next(self._numbers), time.monotonic()
        (self._folder / "draft").write_text(script)
        (self._folder / "draft").rename(self._folder / f"script-{number}")
        ended = wait_for(
            self._folder / f"done-{number}",
            lambda: self._kernel.is_running() and time.monotonic() < started + PATIENCE,
        )
        assert ended is not None, f"no answer to {script!r}. The console ends:\n{self._kernel.last_words()}"
        code, out, err = (
            (self._folder / f"{part}-{number}").read_text() for part in ("status", "stdout", "stderr")
        )
        print(f"{self._folder.name} ({time.monotonic() - started:.1f} s)# {script}\n{out[:2000]}{err}")
        assert status in (None, int(code)), f"{script!r} gave {code}{out}{err}"
        assert "Traceback" not in err
        return subprocess.CompletedProcess(script, int(code), out, err)

    def write(self, path, text):
        """Keeps the owner and mode of a file that exists, as an editor does."""
        self.run(f"mkdir -p {Path(path).parent}; printf %s {shlex.quote(text)} >{path}")

    def edit_unit(self, drop_in, name="override"):
        """As `systemctl edit` would, for the unit that the block's first line names."""
        unit = re.match(r"# systemctl edit ([\w-]+)", drop_in)[1]
        self.write(f"/etc/systemd/system/{unit}.service.d/{name}.conf", drop_in)
        self.run("systemctl daemon-reload")

    def unit(self, name):
        wanted = "ActiveState,SubState,StatusText,NRestarts,ExecMainStatus,MainPID"
        lines = self.run(f"systemctl show --property={wanted} {name}").stdout.splitlines()
        return dict(line.split("=", 1) for line in lines)

    def wait_for_status(self, name, pattern):
        def matching():
            return re.search(pattern, self.unit(name)["StatusText"])

        return wait_until(matching, f"a status like {pattern!r}", PATIENCE)

    def api(self, route):
        return json.loads(self.run(f"curl -sf --retry 8 http://127.0.0.1:9971/api/v1/{route}").stdout)


@contextlib.contextmanager
def booted(version):
    """Gives fra and ams, both with that version's package installed. What they write is thrown away."""
    disk = DISKS / f"{version}.ext4"
    assert disk.exists(), f"{disk} is missing: `make test-systemd` builds it"
    with tempfile.TemporaryDirectory(prefix="monitord-systemd-") as scratch:
        folder = Path(scratch)
        for name in ("fra", "ams"):
            (folder / name).mkdir()
        disks = [f"ubd{number}={folder}/changes-{number},{disk}" for number in range(2)]
        boot = [*disks, "mem=1536M", "root=/dev/ubda", "rw", f"lab_folder={folder}"]
        kernel = UserModeLinux(boot, folder)
        try:
            fra, ams = Host(folder / "fra", kernel), Host(folder / "ams", kernel)
            fra.run("lab-network")
            yield fra, ams
        finally:
            kernel.stop()
