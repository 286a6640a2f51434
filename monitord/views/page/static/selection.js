// What the viewer has chosen. It lives in the URL's fragment, so it can be shared and gone back from.

import { html } from "./dom.js";
import { crosses } from "./model.js";

const MAX_FINDINGS_TRACED = 5;

export const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** The moment stays until a choice names another, or null for the present. */
function fragment(choice) {
  const { at = chosen().at, ...rest } = choice;
  return `#${new URLSearchParams(at ? { ...rest, at } : rest)}`;
}

export function choose(choice) {
  location.hash = fragment(choice);
}

export const link = (choice, classes, ...children) =>
  html(`a.${classes}`, { href: fragment(choice) }, ...children);

export const choiceOf = (node) => ({ [node.kind]: node.kind === "router" ? node.id : node.name });

export const pairChoice = (pair) => ({ source: pair.source.name, receiver: pair.receiver.name });

/** A finding goes by its first receiver, since its place in the list may change with any round. */
export const verdictChoice = ({ sources: [one, other] }, finding) => ({
  verdict: one.name,
  and: other.name,
  ...(finding && { toward: finding.receivers[0].name }),
});

export function chosenVerdict(model, choice) {
  const verdict = model.verdicts?.listed.find(
    ({ sources: [one, other] }) => one.name === choice.verdict && other.name === choice.and,
  );
  const isToward = ({ receivers }) => receivers.some(({ name }) => name === choice.toward);
  return { verdict, finding: verdict?.findings.find(isToward) };
}

export const chosenNetwork = (model, choice) => model.networks.find(({ name }) => name === choice.network);

/** A source and then a receiver, in either order, make a pair. */
export function combinedChoice(node) {
  const { source, receiver } = chosen();
  const choice = choiceOf(node);
  if (node.kind === "source" && receiver)
    return source === node.name ? { receiver } : { ...choice, receiver };
  if (node.kind === "source" && source === node.name) return {};
  return node.kind === "receiver" && source ? { source, ...choice } : choice;
}

/**
 * What a choice means for the map: the pairs to light (null for all), those to draw hop by hop
 * whatever is folded, and the nodes to outline. `source` is one that is chosen alone.
 */
export function emphasis(model, choice, incident, event) {
  const source = model.sourceNamed.get(choice.source);
  const receiver = model.receiverNamed.get(choice.receiver);
  const router = model.byId.get(choice.router);
  if (receiver) {
    const compared = [model.sourceNamed.get(choice.other) ?? model.primary, source];
    const pairs = receiver.bySource.filter((pair) => !source || compared.includes(pair.source));
    return { lit: pairs, traced: pairs, nodes: [source, receiver].filter(Boolean), standsAlone: true };
  }
  if (source) return { lit: model.pairs.filter((pair) => pair.source === source), nodes: [source], source };
  if (router) return { lit: model.pairs.filter((pair) => crosses(pair, router)), nodes: [router] };
  const network = chosenNetwork(model, choice);
  if (network) {
    const isInside = (node) => node.kind === "router" && node.networks.includes(network);
    return { lit: model.pairs.filter(({ ecmpPaths }) => ecmpPaths.flat().some(isInside)), network };
  }
  const { verdict, finding } = chosenVerdict(model, choice);
  if (verdict) return verdictEmphasis(verdict, finding);
  const trouble = model.troubles.find(({ id }) => String(id) === choice.trouble);
  if (trouble) return { lit: trouble.pairs, trouble };
  if (incident) {
    return { lit: incident.events.flatMap((each) => pairsOf(model, each)), traced: pairsOf(model, event) };
  }
  return { lit: null };
}

/** Without a finding, those that decide the verdict. One receiver of each is drawn hop by hop. */
function verdictEmphasis({ sources, standing, findings }, finding) {
  const shown = finding ? [finding] : findings.filter((each) => each.standing === standing);
  const toward = ({ bySource }) => sources.map(({ place }) => bySource[place]);
  const examples = shown.slice(0, MAX_FINDINGS_TRACED);
  return {
    lit: shown.flatMap(({ receivers }) => receivers.flatMap(toward)),
    traced: examples.flatMap(({ receivers }) => toward(receivers[0])),
    nodes: [...sources, ...examples.map(({ router }) => router).filter(Boolean)],
  };
}

/** The two pairs of an event, as far as they still exist. */
export function pairsOf(model, event) {
  const pairs = model.receiverNamed.get(event.receiver)?.bySource ?? [];
  return pairs.filter(({ source }) => source.name === event.source || source.name === event.after.other);
}

/** The node with one of these addresses. Only the event's own paths count, as private addresses recur. */
export const nodeWith = (model, event, addresses) =>
  pairsOf(model, event)
    .flatMap((pair) => pair.ecmpPaths.flat())
    .find((node) => node.addresses.some((address) => addresses.includes(address)));
