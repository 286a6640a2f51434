import pytest

from tests.support.lab.guest.machine import Guest


@pytest.fixture(scope="session")
def guest():
    """One boot serves every test that a process runs."""
    with Guest() as booted:
        yield booted
