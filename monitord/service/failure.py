"""Telling systemd why a service ends, and whether starting it again could help."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from monitord.model.errors import InputError, MonitordError, SetupError
from monitord.service.notify import notify
from probes.model import PrivilegeError, ProbeError

_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)


@contextmanager
def reported_to_systemd() -> Iterator[None]:
    """A lasting fault ends a service as a bad config does, which no installed unit restarts after."""
    try:
        yield
    except (MonitordError, ProbeError) as error:
        notify(f"STATUS=Failed: {error}")
        if "NOTIFY_SOCKET" in os.environ and _is_lasting(error):
            raise InputError(str(error)) from None
        raise


def _is_lasting(error: Exception) -> bool:
    cause = error.__context__
    is_forbidden = isinstance(cause, OSError) and cause.errno in _FORBIDDEN
    return is_forbidden or isinstance(error, PrivilegeError | SetupError)
