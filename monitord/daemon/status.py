"""The line that `systemctl status` shows."""

from __future__ import annotations

from monitord.model.report import Report, Vitals


def status_line(last_round: str, report: Report | None, vitals: Vitals) -> str:
    """What is wrong comes first, and for as long as it is, so that a good round hides nothing."""
    parts = []
    if vitals.reload_error:
        parts.append(f"Serving with the old config: {vitals.reload_error}")
    if not vitals.healthy:
        parts.append("Rounds have stopped")
    if vitals.state_error:
        parts.append(f"Cannot write the state: {vitals.state_error}")
    if report and report.down:
        parts.append(f"Down: {', '.join(report.down)}")
    if report and report.troubles:
        kinds = dict.fromkeys(each.kind for each in report.troubles)
        parts.append(f"Troubles: {len(report.troubles)} ({', '.join(kinds)})")
    if vitals.undelivered:
        parts.append(f"Notifications waiting: {vitals.undelivered}")
    # "success" beside a refusal would read as the reload's.
    shown = last_round.replace("success", "measured") if parts else last_round
    return ". ".join([*parts, shown])
