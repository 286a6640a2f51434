"""The script `static/terms.js`, which gives the page the words that Python has for the API's codes."""

from __future__ import annotations

import json

from monitord.model.pairs import Standing
from monitord.views import troubles, wording
from probes.evidence import Evidence
from probes.match import OPEN


def terms_script() -> str:
    terms = {
        "OPEN": OPEN,
        "STANDINGS": list(Standing),
        "NO_JOIN": wording.NO_JOIN,
        "EVIDENCE": {each: wording.sentence(each.wording) for each in Evidence},
        "VIOLATIONS": wording.VIOLATIONS,
        "HOP_NOTES": {key: wording.sentence(note) for key, note in wording.HOP_NOTES.items()},
        "UNSEEN_FLOWS": wording.UNSEEN_FLOWS,
        "FAILOVER": troubles.FAILOVER,
        "TROUBLE_ENDINGS": {ending: f"It {words}." for ending, words in troubles.ENDINGS.items()},
    }
    return "".join(f"export const {name} = {json.dumps(value)};\n" for name, value in terms.items())
