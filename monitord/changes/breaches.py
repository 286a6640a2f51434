"""How each expectation stands over the rounds: it takes proof to break one, and proof to clear it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from monitord.config import Expectation
from monitord.model.memory import Breach
from monitord.model.report import Outcome

_Key = tuple[str, str]  # expectation, receiver


class Breaches:
    def __init__(self) -> None:
        self.breaches: dict[_Key, Breach] = {}
        self._kept: dict[_Key, tuple[Outcome, int]] = {}  # when last settled, and the rounds broken since

    def update(
        self,
        checked: Iterable[tuple[Outcome, bool]],
        expectations: Sequence[Expectation],
        confirm_rounds: int,
    ) -> tuple[Outcome, ...]:
        """`checked` says of each outcome whether it is fresh."""
        terms = {each.name: terms_of(each) for each in expectations}
        shown, breaches, kept = [], {}, {}
        for outcome, is_fresh in checked:
            key = (outcome.expectation, outcome.receiver)
            breach = self.breaches.get(key)
            if outcome.broken is False:
                kept[key] = (outcome, 0)
            elif outcome.broken is None and breach and breach.terms == terms[key[0]]:
                breaches[key] = breach
                outcome = outcome._replace(
                    broken=True, detail=f"{breach.detail}. Not proven mended: {outcome.detail}"
                )
            elif outcome.broken is None:
                kept.update({key: (outcome, 0)} if key in self._kept else {})
            elif key in self._kept and (streak := self._kept[key][1] + is_fresh) < confirm_rounds:
                before = self._kept[key][0]
                # One round's doubt leaves it as it stood. A longer one is no all-clear.
                outcome = before if is_fresh and streak == 1 else outcome._replace(broken=None)
                kept[key] = (outcome, streak)
            else:
                breaches[key] = Breach(terms[key[0]], outcome.detail)
            shown.append(outcome)
        self.breaches, self._kept = breaches, kept
        return tuple(shown)


def terms_of(each: Expectation) -> str:
    """They are stored, so those of an existing form must stay as they are."""
    sources = sorted(each.sources or ())
    if each.share_no:
        return repr((sources, each.share_no, sorted(each.except_ or ())))
    return repr((sources, each.max_shared_hops, each.source, each.joins_at))
