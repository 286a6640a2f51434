"""The whole suite runs in a network namespace of its own, so no test can reach the machine's network."""

import compileall
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from monitord.lab.isolation import isolate
from monitord.model.errors import MonitordError
from tests.support.scheduling import FilesSharingOneGuest, rank

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
for proxy in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[proxy]
# No test can reach a public server, and each process that imports aiohttp would load all authorities twice.
os.environ["SSL_CERT_FILE"] = os.devnull

try:
    # Chromium aborts its requests when any address changes, as one does when another worker builds a lab.
    isolate(afresh="PYTEST_XDIST_WORKER" in os.environ)
    NO_LAB = None
except MonitordError as error:
    NO_LAB = str(error)
IS_REAL_ROOT = os.geteuid() == 0 and Path("/proc/self/uid_map").read_text().split()[2] != "1"


def pytest_configure(config):
    config.addinivalue_line("markers", "lab: needs kernel namespaces")
    config.addinivalue_line("markers", "root: needs the real root, not that of a user namespace")
    config.addinivalue_line("markers", "needs(*commands): needs these commands on PATH")
    if not hasattr(config, "workerinput"):
        # Hundreds of processes import these. A guest cannot write bytecode, and containers are told not to.
        for folder in ("monitord", "probes", "tests/support"):
            compileall.compile_dir(config.rootpath / folder, quiet=2)


def pytest_xdist_make_scheduler(config, log):
    return FilesSharingOneGuest(config, log) if config.getvalue("dist") == "loadfile" else None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=rank)


def pytest_runtest_setup(item):
    missing = [
        f"`{command}` is not installed"
        for marker in item.iter_markers("needs")
        for command in marker.args
        if shutil.which(command) is None
    ]
    if NO_LAB and item.get_closest_marker("lab"):
        missing.append(NO_LAB)
    if item.get_closest_marker("root") and not IS_REAL_ROOT:
        missing.append("it needs root")
    if missing:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("; ".join(missing))
