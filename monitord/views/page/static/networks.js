// Whose routers they are: each network's ground on the map, and its panel.

import { strandPath } from "./curves.js";
import { html, svg } from "./dom.js";
import { crosses } from "./model.js";
import { facts, heading, nodeLink, note, pill, row, rows, section } from "./parts.js";
import { choiceOf } from "./selection.js";
import { outlineOf, widthOf } from "./sizes.js";
import { count, listed } from "./words.js";

const TINTS = 8;
const BAND = 20;

const tint = (network) => `n${network.place % TINTS}`;

/**
 * A line lies in a network if all its routers do. Stops that such lines connect are one piece of ground,
 * which is named once, at its first router whose owner is not in doubt.
 */
export function groupByNetwork(stops, lines) {
  const byId = new Map(stops.map((stop) => [stop.id, stop]));
  const pieces = new Map(stops.filter(({ node }) => node.networks?.length).map((stop) => [stop, [stop]]));
  for (const line of lines) {
    const [from, to] = [byId.get(line.from), byId.get(line.to)];
    const [network, ...rest] = [from.node, ...line.skipped, to.node].map((node) => node.networks?.[0]);
    if (!network || rest.some((each) => each !== network)) continue;
    line.network = network;
    const [kept, added] = [pieces.get(from), pieces.get(to)];
    if (kept === added) continue;
    kept.push(...added);
    for (const stop of added) pieces.set(stop, kept);
  }
  for (const piece of new Set(pieces.values())) {
    const routers = piece.filter(({ node }) => node.kind === "router");
    if (!routers.length) continue;
    (routers.find(({ node }) => !node.owner_in_doubt) ?? routers[0]).namesNetwork = true;
    for (const stop of piece) stop.network = stop.node.networks[0];
  }
}

export function drawGrounds({ stops, lines, chosenNetwork }, sizes, centres, courses) {
  const isLit = ({ network, lit }) => (chosenNetwork ? network === chosenNetwork : lit);
  const look = (item) => `${tint(item.network)}.${isLit(item) ? "" : "faint"}`;
  const band = (line) =>
    svg(`path.band.${look(line)}`, {
      d: strandPath(courses.get(line), 0),
      "stroke-width": widthOf(line) + BAND,
    });
  const plot = (stop) => {
    const { x, y } = centres.get(stop.id);
    return svg(`rect.plot.${look(stop)}.${stop.node.owner_in_doubt ? "border" : ""}`, {
      ...outlineOf(sizes.get(stop.id)),
      transform: `translate(${x} ${y})`,
      "data-network": stop.network.name,
    });
  };
  const layer = (lit) => {
    const owned = (items) => items.filter((item) => item.network && isLit(item) === lit);
    return [owned(lines).map(band), owned(stops).map(plot)];
  };
  return svg("g", [false, true].map(layer));
}

export const swatch = (network, look = "") => html(`i.swatch.${tint(network)}.${look}`);

/** For a router's or a receiver's facts. */
export function ownerWords({ networks, asn, owner_in_doubt: isInDoubt }) {
  if (!networks.length) return asn && `AS ${asn}`; // on an old map
  return [
    networks.map((network, place) => [place > 0 && " or ", nodeLink(network)]),
    isInDoubt && html("small.detail", "In doubt: a router at a border may show its neighbour's address."),
  ];
}

const sizeInWords = ({ routers, mayOwn }) =>
  routers.length ? count(routers.length, "router") : `perhaps ${count(mayOwn.length, "router")}`;

export function networksSection({ networks }) {
  const networkRow = (network) =>
    row(choiceOf(network), [swatch(network), network.name], sizeInWords(network));
  const crossed = networks.filter(({ routers, mayOwn }) => routers.length + mayOwn.length > 0);
  return crossed.length > 0 && section("Networks", rows("networks", crossed, networkRow, 6));
}

export function networkPanel(model, network) {
  const { routers, mayOwn } = network;
  const sourcesThrough = (nodes) =>
    model.pairs.filter((pair) => nodes.some((node) => crosses(pair, node))).map(({ source }) => source.name);
  const proven = new Set(sourcesThrough(routers));
  const possible = sourcesThrough(mayOwn).filter((name) => !proven.has(name));
  const routerRow = (node) =>
    row(choiceOf(node), node.label, node.owner_in_doubt ? pill("likely", "in doubt") : node.addresses[0]);
  return [
    heading(network.is_exchange ? "Exchange" : "Network", swatch(network), network.name),
    facts([
      ["Crossed by", listed(proven, 10)],
      ["Perhaps by", listed(possible, 10)],
    ]),
    section(
      "Routers",
      rows("routers", [...routers, ...mayOwn], routerRow, 15),
      !routers.length && !mayOwn.length && note("Only receivers are seen in it."),
    ),
  ];
}
