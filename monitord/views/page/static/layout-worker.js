// Runs dagre, off the page's thread.

self.window = self; // the lodash inside dagre's bundle finds the globals there
try {
  importScripts("dagre.min.js");
  self.postMessage({ isLoaded: true });
} catch {
  self.postMessage({ isLoaded: false });
}

// Two hidden nodes pull the sources into the first column and the receivers into the last.
const [FIRST, LAST] = ["first", "last"];
const PULL = 1000;
const [ROOM_PER_RISE, MOST_ROOM] = [0.18, 70];

self.onmessage = ({ data }) => {
  try {
    self.postMessage(layoutOf(data));
  } catch (error) {
    self.postMessage({ error: String(error) });
  }
};

function layoutOf({ boxes, lines }) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 10, edgesep: 20, ranksep: 24 });
  for (const id of [FIRST, LAST]) graph.setNode(id, { width: 0, height: 0 });
  for (const { id, width, height, kind } of boxes) {
    graph.setNode(id, { width, height });
    if (kind === "source") graph.setEdge(FIRST, id, { weight: PULL });
    else if (kind !== "router") graph.setEdge(id, LAST, { weight: PULL });
  }
  graph.setEdge(FIRST, LAST, { minlen: 3 });
  for (const { id, from, to, weight } of lines) graph.setEdge(from, to, { weight }, id);
  dagre.layout(graph);
  // dagre puts a point in every column and in every gap. The columns' are enough for a smooth line.
  const bends = ({ points }) => points.slice(1, -1).filter((_, place) => place % 2);
  const layout = {
    centres: new Map(boxes.map(({ id }) => [id, graph.node(id)])),
    bends: new Map(lines.map(({ id, from, to }) => [id, bends(graph.edge(from, to, id))])),
  };
  widenSteepGaps(layout, lines);
  return layout;
}

/** Lines that climb far between two columns would lie too close together to be followed. */
function widenSteepGaps({ centres, bends }, lines) {
  const rises = new Map(); // by the column after the gap
  for (const { id, from, to } of lines) {
    const points = [centres.get(from), ...bends.get(id), centres.get(to)];
    points.slice(1).forEach((point, at) => {
      const column = Math.max(point.x, points[at].x);
      rises.set(column, Math.max(rises.get(column) ?? 0, Math.abs(point.y - points[at].y)));
    });
  }
  const rooms = [...rises].map(([column, rise]) => [column, Math.min(MOST_ROOM, rise * ROOM_PER_RISE)]);
  const roomBefore = (x) => rooms.reduce((sum, [column, room]) => sum + (column <= x ? room : 0), 0);
  for (const point of [...centres.values(), ...[...bends.values()].flat()]) point.x += roomBefore(point.x);
}
