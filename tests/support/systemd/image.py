"""`python -m tests.support.systemd.image` builds the guests' disks. It needs root, apt and pip.

Each is a bare Debian of the machine's own release, on which the first section of docs/deployment.md has been
run: in a chroot, since a guest has no network. One installs the working tree, and one the release.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.docs import CHECKOUT, Page
from tests.support.lab.guest.uml import MODULES

RELEASE_COMMIT = "357e865"
DISKS = CHECKOUT / "build" / "guest"
# In the guest: clones of the two versions, and the wheels that stand in for the registry.
CURRENT, RELEASE, WHEELS = "/srv/current", "/srv/release", "/srv/wheels"

_FILES = Path(__file__).parent / "files"
# What any installed Debian has, and what the lab needs. The docs must name everything else.
_BARE = ["systemd-sysv", "dbus", "procps", "iproute2", "kmod", "systemd-container"]
_PAGES = ("deployment.md", "runbook.md", "operations.md")
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin", "HOME": "/root", "DEBIAN_FRONTEND": "noninteractive"}


def run(*command, **options):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}")
    return done.stdout


def documented_packages():
    lines = (line for page in _PAGES for line in re.findall(r"apt-get install ([\w .+-]+)", Page(page).text))
    return [name for line in lines for name in line.split()]


def bootstrap(root):
    """From the machine's own mirrors, reached as its own apt reaches them."""
    wanted = ["Origin: Debian", "Created-By: Packages", "Component: main"]
    listing = ["apt-get", "indextargets", "--format", "deb $(REPO_URI) $(CODENAME) main", *wanted]
    if not run(*listing):
        run("apt-get", "update")
    mirrors = sorted(set(run(*listing).splitlines()))
    if not mirrors:
        sys.exit("the guest's disk is built from the machine's apt sources, and none is Debian's")
    suite = min((line.split()[2] for line in mirrors), key=len)
    access = re.findall(r"^Acquire::(?:Check-|https?::).*", run("apt-config", "dump"), re.MULTILINE)
    # Unmounted, the chroot needs no privilege beyond root's own.
    options = [
        "--mode=root",
        "--variant=apt",
        "--skip=chroot/mount",
        *(f"--aptopt={each}" for each in access),
    ]
    options += ["--dpkgopt=force-unsafe-io", f"--include={','.join([*_BARE, *documented_packages()])}"]
    run("mmdebstrap", *options, suite, root, *mirrors)


def export_sources(folder):
    current, release = folder / Path(CURRENT).name, folder / Path(RELEASE).name
    git = ["git", "-C", CHECKOUT]
    if subprocess.run([*git, "cat-file", "-e", f"{RELEASE_COMMIT}^{{commit}}"]).returncode:
        sys.exit(f"the upgrade test needs the release, commit {RELEASE_COMMIT}: run `git fetch --unshallow`")
    run(*git, "archive", "--output", folder / "release.tar", RELEASE_COMMIT)
    shutil.unpack_archive(folder / "release.tar", release)
    for name in run(*git, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0"):
        if (CHECKOUT / name).is_file():
            (current / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, current / name)
    author = ["-c", "user.name=lab", "-c", "user.email=lab@example.net", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "--message", "The working tree"]):
        run("git", "-C", current, *step)
    # Debian's Python is the guest's, whichever one runs this.
    wheels, pip = folder / Path(WHEELS).name, [sys.executable, "-m", "pip", "--python", "/usr/bin/python3"]
    for project in (current, release):
        run(*pip, "wheel", "--find-links", wheels, "--wheel-dir", wheels, "hatchling", project)
    for own in wheels.glob("monitord-*"):
        own.unlink()


def add_the_lab(root):
    shutil.copytree(_FILES, root, dirs_exist_ok=True)
    shutil.copytree(MODULES, root / "usr/lib/modules", symlinks=True, dirs_exist_ok=True)
    units = root / "etc/systemd/system"
    (units / "multi-user.target.wants/lab-shell.service").symlink_to("../lab-shell.service")
    # They would only use the guest's one core.
    for idle in ("getty.target", "console-getty.service", "timers.target", "systemd-logind.service"):
        (units / idle).symlink_to(os.devnull)
    (root / "etc/resolv.conf").write_text("nameserver 127.0.0.1\n")
    (root / "etc/pip.conf").write_text(f"[global]\nno-index = yes\nfind-links = {WHEELS}\n")
    (root / "lab").mkdir()


def install(root, source, disk):
    page = Page(text=Path(f"{root}{source}/docs/deployment.md").read_text())
    (commands,) = page.blocks("Install on both hosts")
    run("chroot", root, "bash", "-ec", commands.replace("SOURCE", source), env=_ENVIRONMENT)
    disk.unlink(missing_ok=True)
    run("mkfs.ext4", "-q", "-O", "^has_journal", "-d", root, disk, "2G")


def build():
    if os.geteuid():
        sys.exit("building the guest's disk needs root")
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    os.umask(0o022)
    DISKS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="monitord-disk-") as scratch, ThreadPoolExecutor() as pool:
        current, release, sources = (Path(scratch, name) for name in ("current", "release", "sources"))
        sources.mkdir()
        for job in [pool.submit(bootstrap, current), pool.submit(export_sources, sources)]:
            job.result()
        shutil.copytree(sources, current / "srv", dirs_exist_ok=True)
        add_the_lab(current)
        run("cp", "--archive", current, release)
        disks = [DISKS / "current.ext4", DISKS / "release.ext4"]
        list(pool.map(install, [current, release], [CURRENT, RELEASE], disks))


if __name__ == "__main__":
    build()
