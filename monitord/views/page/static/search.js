// The search box: sources, receivers, networks, routers and pairs, by name, address or AS number.

import { byId, fill, html } from "./dom.js";
import { choiceOf, choose, pairChoice } from "./selection.js";

const MAX_RESULTS = 12;
const KINDS = ["source", "receiver", "network", "router"];

function matching(nodes, wanted) {
  const terms = (node) => [node.label, ...(node.addresses ?? []), node.asn ? `as${node.asn}` : ""];
  const rank = (term) => (term === wanted ? 0 : term.startsWith(wanted) ? 1 : term.includes(wanted) ? 2 : 3);
  return nodes
    .map((node) => ({ node, rank: Math.min(...terms(node).map((term) => rank(term.toLowerCase()))) }))
    .filter((each) => each.rank < 3)
    .sort(
      (one, other) => one.rank - other.rank || KINDS.indexOf(one.node.kind) - KINDS.indexOf(other.node.kind),
    )
    .map((each) => each.node);
}

function results(model, text) {
  const wanted = text.trim().toLowerCase();
  if (!model || !wanted) return [];
  const found = matching([...model.nodes, ...model.networks], wanted)
    .slice(0, MAX_RESULTS)
    .map((node) => ({
      choice: choiceOf(node),
      label: node.label,
      note: [node.kind, node.name && node.addresses?.[0]].filter(Boolean).join(" · "),
    }));
  const [, first, rest] = wanted.match(/^(\S+)\s+(.+)$/) ?? [];
  for (const source of first ? matching(model.sources, first) : []) {
    for (const receiver of matching(model.receivers, rest).slice(0, MAX_RESULTS)) {
      found.push({
        choice: pairChoice({ source, receiver }),
        label: `${source.name} → ${receiver.name}`,
        note: "pair",
      });
    }
  }
  return found.slice(0, MAX_RESULTS);
}

export function startSearch(currentModel) {
  const [input, list] = [byId("search"), byId("results")];
  let [found, active] = [[], 0];

  function show() {
    list.hidden = !input.value.trim() || document.activeElement !== input;
    input.setAttribute("aria-expanded", !list.hidden);
    input.setAttribute("aria-activedescendant", found.length ? `result-${active}` : "");
    const option = ({ label, note }, place) =>
      html(
        "li",
        { id: `result-${place}`, role: "option", "aria-selected": String(place === active) },
        html("span", label),
        html("small", note),
      );
    fill(list, found.length ? found.map(option) : html("li.muted", "Nothing matches"));
  }

  function search() {
    [found, active] = [results(currentModel(), input.value), 0];
    show();
  }

  function leave(result) {
    if (result) choose(result.choice);
    input.value = "";
    byId("panel").focus();
  }

  for (const type of ["input", "focus", "blur"]) input.addEventListener(type, search);
  input.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && found.length) active = (active + step + found.length) % found.length;
    else if (event.key === "Enter" && found.length) leave(found[active]);
    else if (event.key === "Escape") leave();
    else return;
    event.preventDefault();
    event.stopPropagation();
    show();
  });
  list.addEventListener("mousedown", (event) => {
    event.preventDefault(); // losing the focus would close the list first
    leave(found[[...list.children].indexOf(event.target.closest("li"))]);
  });
}
