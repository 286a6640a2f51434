"""The text of the config that `init` writes. Names stay text in it, and comments stay comments."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import yaml

from monitord.cli.text import printable
from monitord.config import Receiver
from monitord.first_run.expectations import Gap, Proven, Terms
from monitord.first_run.plan import Plan
from monitord.views.wording import counted, in_utc, listed

_WIDTH = 100
_NAMED = 4
_PLAIN = re.compile(r"(?!(?i:null)$)[A-Za-z0-9][A-Za-z0-9_./-]*")
_TITLES = {"network": "no-shared-network", "router": "no-shared-router", "count": "few-shared-routers"}


def config_text(plan: Plan, proven: Proven, measured_at: float, perhaps_own: Sequence[str] = ()) -> str:
    sections = (
        _comment(f"Written by `monitord init` from a measurement at {in_utc(measured_at)}."),
        _sources(plan),
        _receivers(plan),
        _probing(plan),
        chain(_owners(plan), _own(plan, perhaps_own)),
        _expectations(plan, proven),
        _outputs(),
    )
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def promise(terms: Terms, receivers: Sequence[str]) -> str:
    both, toward = " and ".join(terms.sources), f"Toward {listed(receivers, _NAMED)}"
    if terms.form == "count":
        return f"{toward}, {both} share at most {counted(terms.limit, 'router')}."
    exempt = listed([each.label for each in terms.exemptions], _NAMED)
    return f"{toward}, {both} share no {terms.form} but the receiver's own{exempt and f' and {exempt}'}."


def apology(gap: Gap, receivers: Sequence[str]) -> str:
    return (
        f"Toward {listed(receivers, _NAMED)}, no limit on what {' and '.join(gap.sources)} share "
        f"can be proven, so none is expected: {gap.reason}."
    )


def _sources(plan: Plan) -> Iterator[str]:
    yield from _comment("This host's uplinks. The first is the primary, whose paths the others join.")
    yield "sources:"
    for routes in plan.source_routes:
        yield _with_remark(f"  - {_mapping(routes.source.model_dump(exclude_none=True))}", routes.description)


def _own(plan: Plan, perhaps_own: Sequence[str]) -> Iterator[str]:
    if plan.own:
        yield _with_remark(f"own: {_list(plan.own)}", "your own equipment; verdicts start beyond it")
    elif perhaps_own:
        yield from _comment(
            "If this is your own equipment, take the # off, and verdicts will start beyond it."
        )
        yield f"# own: {_list(perhaps_own)}"


def _receivers(plan: Plan) -> Iterator[str]:
    yield "receivers:"
    for receiver in plan.receivers:
        line = f"  - {_receiver(receiver)}"
        yield _with_remark(line, "it ignores UDP; TCP needs CAP_NET_RAW") if receiver.protocol else line


def _receiver(receiver: Receiver) -> str:
    keys = receiver.model_dump(exclude_defaults=True)
    written = keys["address"] = keys.pop("name")  # which is read as both
    return _mapping(keys) if len(keys) > 1 else _text(written)


def _probing(plan: Plan) -> Iterator[str]:
    yield _with_remark("interval: 60s", "from one round to the next")
    remark = (
        "all paths through load balancers"
        if plan.explores
        else "ICMP, which needs CAP_NET_RAW; other flows on demand"
    )
    yield _with_remark(f"probe: {_mapping(plan.probe)}", remark)


def _owners(plan: Plan) -> Iterator[str]:
    yield from _comment(
        "asn_lookup asks Team Cymru whose each router is, which tells it their addresses. "
        "asn_database reads that from a file. `share_no: network` needs one of the two."
    )
    yield f"asn_lookup: {str(plan.asn_lookup).lower()}"
    if plan.asn_database:
        yield f"asn_database: {_text(plan.asn_database)}"
    if plan.as2org_file:
        yield f"as2org_file: {_text(plan.as2org_file)}"


def _expectations(plan: Plan, proven: Proven) -> Iterator[str]:
    for gap, receivers in proven.gaps.items():
        yield from _comment(apology(gap, receivers))
    if not proven.kept:
        yield "expectations: []"
        return
    yield from _comment(
        "Each of these held when this was written, and is reported as broken once it does not."
    )
    if any(terms.form == "router" and terms.exemptions for terms in proven.kept):
        yield from _comment("To allow for reroutes in a shared stretch, list its prefix or its AS number.")
    yield "expectations:"
    used: Counter[str] = Counter()
    for terms, receivers in proven.kept.items():
        title = _TITLES[terms.form]
        used[title] += 1
        yield from _comment(promise(terms, receivers), "  ")
        yield f"  - name: {title}" + f"-{used[title]}" * (used[title] > 1)
        yield f"    sources: {_list(terms.sources)}"
        yield (
            f"    max_shared_hops: {terms.limit}" if terms.form == "count" else f"    share_no: {terms.form}"
        )
        if terms.exemptions:
            yield "    except:"
        for entry, label, is_certain in terms.exemptions:
            standing = "shared today" if is_certain else "perhaps shared today"
            yield _with_remark(f"      - {_text(entry)}", standing + f": {label}" * (label != entry))
        if len(receivers) < len(plan.receivers):
            yield f"    receivers: {_list(receivers)}"


def _outputs() -> Iterator[str]:
    yield _with_remark("listen: 127.0.0.1:9971", "the map, the API and /metrics")
    yield ""
    yield from _comment(
        "To be told of new sharing, moves, loss and outages, take the # off `notify` and one of its entries."
    )
    yield "# notify:"
    yield '#   - {alertmanager: "http://127.0.0.1:9093"}'
    yield '#   - {webhook: "https://hooks.example.net/monitord", troubles: true, changes: true}'


def _text(value: object) -> str:
    text = str(value)
    if _PLAIN.fullmatch(text):
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=float("inf")).rstrip("\n")


def _list(values: Sequence[str]) -> str:
    return f"[{', '.join(map(_text, values))}]"


def _mapping(values: Mapping[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {_text(value)}" for key, value in values.items()) + "}"


def _with_remark(line: str, remark: str) -> str:
    return f"{line}  # {printable(remark)}"


def _comment(text: str, margin: str = "") -> list[str]:
    lines = textwrap.wrap(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"{margin}# {line}" for line in lines]
