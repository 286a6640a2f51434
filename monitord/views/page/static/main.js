// Holds the page's state, and connects the daemon, the viewer and the views.

import { get, loadPast, watch } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { foldTree } from "./folding.js";
import { isOutdated, showLegend, showSources, showStatus, showTotals } from "./frame.js";
import { moveTags, shownEvent } from "./incidents.js";
import { prepareLayout } from "./layout.js";
import { MapView } from "./map.js";
import { buildModel } from "./model.js";
import { panelFor } from "./panel.js";
import { heading, note } from "./parts.js";
import { buildScene, isCrowded } from "./scene.js";
import { startSearch } from "./search.js";
import { choose, chosen, combinedChoice, emphasis, link } from "./selection.js";
import { restoreTheme, toggleTheme } from "./theme.js";
import { goTo, showTimeline, step } from "./timeline.js";
import { showVerdicts } from "./verdicts.js";

const RECENT_SECONDS = 3600;
const ZOOM_STEP = 1.3;
const NARROW = "(max-width: 860px)";

// `model` is what is shown: the `present`, or a moment of the past.
const state = {
  present: null,
  model: null,
  history: null,
  status: null,
  tree: null,
  allPaths: null,
  picture: null,
};
const foldWishes = new Map();
const map = new MapView({
  onChoose: (node) => (node.kind === "fold" ? toggleFold(node) : choose(combinedChoice(node))),
  onFold: toggleFold,
  onTrouble: (trouble) => choose({ trouble }),
});
let renders = 0;
let loadedPast = null;
let polled = null;

function notice(text) {
  fill(byId("notice"), text);
  byId("notice").hidden = !text;
}

const drawsAllPaths = () => state.allPaths ?? !isCrowded(state.model);

async function render() {
  if (!state.present) return;
  const [turn, choice] = [(renders += 1), chosen()];
  if (choice.at && loadedPast?.at !== choice.at) showStanding();
  const past = choice.at ? await pastAt(choice.at) : null;
  if (turn !== renders) return;
  const model = past?.model ?? state.present;
  const moments = new Map(
    [...state.history.moments, ...(past?.moments ?? [])].map((each) => [each.id, each]),
  );
  const history = {
    ...state.history,
    moments: [...moments.values()].sort((one, other) => other.id - one.id),
  };
  Object.assign(state, { model, tree: foldTree(model, foldWishes, innerHeight) });
  showStanding();
  showTotals(model);
  showSources(model, choice);
  showTimeline(history, state.status, model.moment?.id);
  const incident = await chosenIncident(choice.incident);
  const cause = incident ?? (await chosenIncident(model.moment?.incidents[0]?.toString()));
  if (turn !== renders) return;
  const event = incident && shownEvent(incident, choice.event);
  const panel = (
    past?.error ? Promise.reject(past.error) : panelFor(choice, { ...state, history, incident, event })
  )
    .catch((error) => [
      heading("Error", past?.error ? "Cannot show that moment" : "Cannot show this"),
      note(error.message),
      past?.error && html("p", "The map is the present one. ", link({ at: null }, "plain", "Back to now")),
    ])
    .then((content) => turn === renders && fill(byId("panel"), content));
  await Promise.all([panel, renderMap(choice, incident, event, cause)]);
}

/** The past does not change, so it is loaded once. A failure is tried again at the next render. */
function pastAt(at) {
  if (loadedPast?.at !== at) {
    byId("map").setAttribute("aria-busy", "true");
    const loading = loadPast(at).then(
      ([document, routers, { moments }]) => ({ model: buildModel(document, routers), moments }),
      (error) => {
        if (loadedPast?.loading === loading) loadedPast = null;
        return { error };
      },
    );
    loadedPast = { at, loading };
  }
  return loadedPast.loading;
}

/** All that turns on whether the daemon is well. */
function showStanding() {
  const [{ model, present }, { status, failure }] = [state, polled];
  showStatus(present, status, failure, model?.moment);
  // The map stays the present one while a moment loads, or if it cannot, but a verdict could be mistaken.
  if (!model || (chosen().at ?? "") !== String(model.moment?.id ?? "")) fill(byId("verdict"));
  else showVerdicts(model, chosen(), (model.moment || isOutdated(status, failure)) && model.time);
}

async function chosenIncident(id) {
  if (!id) return null;
  const listed = state.history.incidents.find(({ incident }) => String(incident) === id);
  return (
    listed ??
    get("incidents", { incident: id }).then(
      ({ incidents }) => incidents[0],
      () => null,
    )
  );
}

async function renderMap(choice, incident, event, cause) {
  const { model, tree } = state;
  const allPaths = drawsAllPaths();
  byId("view").setAttribute("aria-pressed", allPaths);
  const scene = buildScene(model, tree.folds, emphasis(model, choice, incident, event), allPaths);
  showLegend(model, scene, !allPaths && !scene.isAlone);
  // The viewer's zoom belongs to one picture.
  const picture = scene.isAlone ? location.hash : allPaths;
  if (picture !== state.picture) map.viewport.isMoved = false;
  state.picture = picture;
  try {
    if (!(await map.show(scene, moveTags(model, cause ?? recentIncident())))) return;
    notice(scene.lines.length ? "" : "No path has been traced yet.");
  } catch (error) {
    notice(`Cannot lay out the map: ${error.message}`);
  }
}

function recentIncident() {
  const { model, history, status } = state;
  const [latest] = history.incidents;
  const isRecent = latest && !model.moment && (!status.interval || status.now - latest.time < RECENT_SECONDS);
  return isRecent ? latest : null;
}

function toggleFold(node) {
  const rootedHere = (branches) => branches.find(({ id, root }) => id === node.id || root === node);
  const [open, folded] = [rootedHere(state.tree.opened), rootedHere(state.tree.folds)];
  if (!open && !folded) return;
  foldWishes.set((open ?? folded).id, !open);
  render();
}

function toggleView() {
  if (!state.model) return;
  state.allPaths = !drawsAllPaths();
  render();
}

function switchTheme() {
  toggleTheme();
  render(); // a chart is painted, and not styled
}

const actions = [
  { keys: ["/"], run: () => byId("search").focus() },
  { keys: ["m"], run: () => map.focus() },
  { keys: ["Escape"], run: () => choose({}) },
  { keys: ["t"], button: "theme", run: switchTheme },
  { keys: ["["], button: "earlier", run: () => step("earlier") },
  { keys: ["]"], button: "later", run: () => step("later") },
  { keys: ["n"], run: () => goTo(null) },
  { keys: ["v"], button: "view", run: toggleView },
  { keys: ["?"], button: "help", run: () => byId("keys").showModal() },
  { keys: ["+", "="], button: "zoom-in", run: () => map.viewport.zoom(ZOOM_STEP) },
  { keys: ["-"], button: "zoom-out", run: () => map.viewport.zoom(1 / ZOOM_STEP) },
  { keys: ["0"], button: "fit", run: () => map.fit() },
];
for (const { button, run } of actions) if (button) byId(button).addEventListener("click", run);
addEventListener("keydown", (event) => {
  const action = actions.find(({ keys }) => keys.includes(event.key));
  const isElsewhere = event.target === byId("search") || byId("keys").open;
  if (!action || isElsewhere || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action.run();
});
addEventListener("hashchange", async () => {
  byId("panel").scrollTop = 0;
  await render();
  map.revealChosen();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", render);
// On a narrow screen the panel is below the map, where an alert's details would go unseen.
byId("alerts").addEventListener("click", ({ target }) => {
  if (target.closest("a") && matchMedia(NARROW).matches) byId("panel").scrollIntoView();
});
byId("verdict").addEventListener("click", ({ target }) => {
  const link = target.closest("a");
  if (link && matchMedia(NARROW).matches) byId(link.matches(".all") ? "panel" : "canvas").scrollIntoView();
});
byId("moments").addEventListener("change", ({ target }) => goTo(target.value));
byId("keys").addEventListener("click", () => byId("keys").close());
byId("panel").addEventListener("click", ({ target }) => {
  if (target.dataset.fold) toggleFold(state.model.byId.get(target.dataset.fold));
});

restoreTheme();
startSearch(() => state.model);
watch(
  prepareLayout,
  (status, document, routers, history) => {
    Object.assign(state, { status, history, present: buildModel(document, routers) });
    polled = { status, failure: null };
    render();
  },
  (status, failure) => {
    polled = { status, failure };
    showStanding();
    if (!state.present) notice(failure ? "There is no map to show." : "Waiting for the first round…");
  },
);
