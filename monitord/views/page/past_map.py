"""The page's documents for a moment, from its stored portrait and today's names."""

from __future__ import annotations

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from monitord.model.errors import MonitordError
from monitord.model.health import Pair
from monitord.model.history import Scene
from monitord.views.names import Names
from monitord.views.packed import Packed
from monitord.views.page.documents import TABLES, add_row, cells_toward, ranked
from monitord.views.page.stored_map import HOP_KEYS
from monitord.views.page.trouble_marks import marked_troubles
from monitord.views.page.verdict_list import filled_in
from monitord.views.past import moment_document


class PastMap:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        try:
            self._head = json.loads(next(self._lines()))
        except (OSError, EOFError, zlib.error) as error:
            raise MonitordError(f"the map of moment {scene.moment.id} cannot be read: {error}") from None
        self._outline, self._models = self._head["outline"], self._head["models"]
        self.sources, self.receivers = (
            [self._outline["nodes"][each["node"]]["name"] for each in self._outline[key]]
            for key in ("sources", "receivers")
        )
        self._lines_per_source = 2 + len(set(self._models))

    def packed_map(self, names: Names) -> Packed:
        encode = json.JSONEncoder(separators=(",", ":")).encode
        return Packed([encode(self.map(names)).encode()])

    def map(self, names: Names) -> dict[str, Any]:
        moment = self._scene.moment
        document = {**self._outline, "time": moment.time, "nodes": self._nodes(names)}
        verdicts = self._outline.get("verdicts")  # the first maps of this format lack them, and the networks
        document["verdicts"] = verdicts and filled_in(verdicts, names)
        document |= {table: [] for table in TABLES}
        places = [each["node"] for each in self._outline["receivers"]]
        of_models = dict(zip(reversed(self._models), reversed(places), strict=True))
        for models_cells in map(json.loads, islice(self._lines(), 2, None, self._lines_per_source)):
            toward = zip(places, self._models, strict=True)
            add_row(document, [cells_toward(place, of_models[of], models_cells[of]) for place, of in toward])
        return document | {
            "troubles": marked_troubles(document, self._scene.troubles, names),
            "moment": moment_document(moment, names),
        }

    def routers(self, names: Names) -> dict[str, Any]:
        alike: dict[int, list[int]] = {}
        for number, model in enumerate(self._models):
            alike.setdefault(model, []).append(number)

        def named(models: list[int]) -> list[str]:
            return [self.receivers[number] for number in sorted(each for of in models for each in alike[of])]

        weak = {key: named(models) for key, models in self._head["weak"].items()}
        in_doubt = named(self._head["in_doubt"])
        return ranked(self._scene.moment.time, self._nodes(names), self._head["pairs"], weak, in_doubt)

    def pair(self, names: Names, pair: Pair) -> dict[str, Any]:
        source, receiver = pair
        path, join = self._side(names, self.sources.index(source), self.receivers.index(receiver))
        return {
            "source": source,
            "receiver": receiver,
            "primary": self.sources[0],
            "path": path,
            "primary_path": self._side(names, 0, self.receivers.index(receiver))[0],
            "join": join,
            "time": self._scene.moment.time,
        }

    def _side(self, names: Names, row: int, column: int) -> tuple[dict[str, Any] | None, Any]:
        nodes, model = self._outline["nodes"], self._models[column]
        lines = islice(self._lines(), 1 + row * self._lines_per_source, None)
        from_stop_set = json.loads(next(lines))[column]
        stored, end, join = json.loads(next(islice(lines, 1 + model, None)))
        hops, probed_ttl = [], 1
        for place, *values in stored or ():
            node, hop = nodes[place], dict(zip(HOP_KEYS, values, strict=True))
            hop["inferred"] |= bool(from_stop_set >> probed_ttl & 1)
            probed_ttl += not hop["revealed"]
            asn = names.asn([hop["address"]] if hop["address"] else [])
            hops.append({"node": node["id"], "name": names.name(node["addresses"]), "asn": asn, **hop})
        ours, models = (
            nodes[self._outline["receivers"][each]["node"]]["id"]
            for each in (column, self._models.index(model))
        )
        for meeting in (join["match"], join["first_merge"]) if join else ():
            if meeting and meeting["node"] == models:
                meeting["node"] = ours
        return {"hops": hops, "end": end} if end else None, join

    def _nodes(self, names: Names) -> list[dict[str, Any]]:
        return [
            {
                "networks": [],
                "owner_in_doubt": False,
                **node,
                "name": node["name"] or names.name(node["addresses"]),
                "asn": names.asn(node["addresses"]),
            }
            for node in self._outline["nodes"]
        ]

    def _lines(self) -> Iterator[bytes]:
        return io.BufferedReader(gzip.GzipFile(fileobj=io.BytesIO(self._scene.stored_map)))
