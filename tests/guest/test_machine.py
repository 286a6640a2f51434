"""The guest is cut off, leaves the machine alone, and says what went wrong."""

import errno
import os
import time
from pathlib import Path

import pytest

from monitord.model.errors import MonitordError
from tests.support.guest_calls import interfaces_at_boot
from tests.support.lab.guest.machine import Guest, GuestError
from tests.support.lab.guest.uml import KERNEL, MODULES

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]


def test_it_runs_a_kernel_of_its_own_with_no_network_device(guest):
    assert (MODULES / guest.call(os.uname).release).is_dir()
    assert guest.call(interfaces_at_boot) == ["lo"]


def test_it_reads_the_machines_files_and_cannot_write_them(guest, tmp_path):
    file = tmp_path / "note"
    file.write_text("kept")
    with pytest.raises(GuestError, match=os.strerror(errno.EROFS)):
        guest.call(file.write_text, "lost")
    assert guest.call(file.read_text) == file.read_text() == "kept"


def test_a_call_that_hangs_halts_the_guest():
    with Guest(timeout=0.5) as guest:
        with pytest.raises(GuestError, match=r"did not answer within 0\.5 s"):
            guest.call(time.sleep, 600)
        with pytest.raises(GuestError, match="has halted"):
            guest.call(Path.cwd)


def test_a_guest_that_cannot_start_halts_and_says_why(monkeypatch):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    with Guest() as guest, pytest.raises(GuestError, match=r"(?s)has halted.*/no/such/python"):
        guest.call(Path.cwd)


def test_a_missing_kernel_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MonitordError, match="install user-mode-linux"), Guest():
        pass
