"""What the commands that list the daemon's past have in common."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated

import typer

from monitord.model.errors import InputError, MonitordError

Since = Annotated[str | None, typer.Option(metavar="DURATION", help="Only the last 90m or 7d, say.")]


def start_of(since: str | None) -> float | None:
    from pydantic import TypeAdapter, ValidationError

    from monitord.config.fields import Duration

    try:
        return time.time() - TypeAdapter(Duration).validate_python(since) if since else None
    except ValidationError:
        raise InputError(f"--since: {since!r} is not a duration; write it like 90m or 7d") from None


def nothing_stored(folder: Path) -> MonitordError:
    return MonitordError(f"{folder}: no daemon has stored anything here; start one, or set state_dir")
