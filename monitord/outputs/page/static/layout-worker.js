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

self.onmessage = ({ data }) => {
  try {
    self.postMessage(layoutOf(data));
  } catch (error) {
    self.postMessage({ error: String(error) });
  }
};

function layoutOf({ boxes, lines }) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 8, edgesep: 14, ranksep: 14 });
  for (const id of [FIRST, LAST]) graph.setNode(id, { width: 0, height: 0 });
  for (const { id, width, height, kind } of boxes) {
    graph.setNode(id, { width, height });
    if (kind === "source") graph.setEdge(FIRST, id, { weight: PULL });
    else if (kind !== "router") graph.setEdge(id, LAST, { weight: PULL });
  }
  graph.setEdge(FIRST, LAST, { minlen: 3 });
  for (const { id, from, to } of lines) graph.setEdge(from, to, {}, id);
  dagre.layout(graph);
  // dagre puts a point in every column and in every gap. The columns' are enough for a smooth line.
  const bends = ({ points }) => points.slice(1, -1).filter((_, place) => place % 2);
  return {
    centres: new Map(boxes.map(({ id }) => [id, graph.node(id)])),
    bends: new Map(lines.map(({ id, from, to }) => [id, bends(graph.edge(from, to, id))])),
  };
}
