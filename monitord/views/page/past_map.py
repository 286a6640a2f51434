"""Reading a moment's stored map."""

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
from monitord.views.packed import Packed, packed_json
from monitord.views.page.documents import CompactMap, map_document, routers_document
from monitord.views.page.ladder import pair_ladder
from monitord.views.page.stored_map import HOP_KEYS
from monitord.views.past import moment_document
from monitord.views.side_by_side import Path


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
        return packed_json(self.map(names))

    def map(self, names: Names) -> dict[str, Any]:
        return map_document(self._compact(), names) | {"moment": moment_document(self._scene.moment, names)}

    def routers(self, names: Names) -> dict[str, Any]:
        return routers_document(self._compact(), names)

    def pair(self, names: Names, pair: Pair) -> dict[str, Any]:
        source, receiver = pair
        row, column = self.sources.index(source), self.receivers.index(receiver)
        (path, join), (primary_path, _) = self._side(names, row, column), self._side(names, 0, column)
        match = join and join["match"]
        at = next((node for node in self._outline["nodes"] if match and node["id"] == match["node"]), None)
        paths = {self.sources[0]: primary_path, source: path}
        return {
            "source": source,
            "receiver": receiver,
            "primary": self.sources[0],
            "path": path,
            "primary_path": primary_path,
            "join": join,
            "standing": self._standing(row, column),
            "ladder": pair_ladder(paths, match, at["addresses"] if at else ()),
            "time": self._scene.moment.time,
        }

    def _standing(self, row: int, column: int) -> str | None:
        """Against the primary. Only the worst verdicts are kept."""
        verdicts = (self._outline.get("verdicts") or {}).get("listed", ())
        findings = (
            each for verdict in verdicts if verdict["sources"] == [0, row] for each in verdict["findings"]
        )
        return next((each["standing"] for each in findings if column in each["receivers"]), None)

    def _side(self, names: Names, row: int, column: int) -> tuple[Path | None, Any]:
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

    def _compact(self) -> CompactMap:
        rows = map(json.loads, islice(self._lines(), 2, None, self._lines_per_source))
        return CompactMap(self._head, rows, self._scene.moment.time, self._scene.troubles)

    def _lines(self) -> Iterator[bytes]:
        return io.BufferedReader(gzip.GzipFile(fileobj=io.BytesIO(self._scene.stored_map)))
