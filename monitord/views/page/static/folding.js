// Which subtrees of the primary's tree are drawn as one box.

const FEW_RECEIVERS = 20; // so few are never folded unasked
const ROW_PIXELS = 68; // of the window, for a row to be readable
const MAX_FORKS = 8; // on the way to any box, which bounds the map's width
const MAX_BRANCHES = 10;

/** A branch stands for its `receivers`, and hangs from the router at `depth` on the primary's paths. */
function branch(receivers, depth, id) {
  const pathOf = (receiver) => receiver.bySource[0].path;
  const hop = (receiver, at) => (pathOf(receiver)[at]?.kind === "router" ? pathOf(receiver)[at] : null);
  const goTogether = (at) =>
    receivers.every((each) => hop(each, at) && hop(each, at) === hop(receivers[0], at));
  if (receivers.length === 1) return { receivers, children: [] };
  while (goTogether(depth + 1)) depth += 1;
  const root = pathOf(receivers[0])[depth];

  const ecmpPaths = new Map();
  const direct = [];
  for (const receiver of receivers) {
    const next = hop(receiver, depth + 1);
    // Silent last hops are one node for each receiver, and would each take a row.
    const answers = pathOf(receiver).some(
      (node, at) => at > depth && node.kind === "router" && node.addresses.length,
    );
    if (!answers) direct.push(receiver);
    else if (ecmpPaths.has(next)) ecmpPaths.get(next).push(receiver);
    else ecmpPaths.set(next, [receiver]);
  }
  const parts = [...ecmpPaths.values()].sort((one, other) => other.length - one.length);
  if (!parts.length) parts.push(...direct.map((receiver) => [receiver]));
  else if (direct.length) parts.unshift(direct);
  // A router with hundreds of branches opens a few at a time.
  const rest = parts.length > MAX_BRANCHES ? parts.splice(MAX_BRANCHES - 1).flat() : null;
  let children;
  return {
    id,
    root,
    depth,
    receivers,
    get children() {
      return (children ??= [
        ...parts.map((part) =>
          branch(part, depth, `${id}-${part === direct ? "direct" : hop(part[0], depth + 1)?.id}`),
        ),
        ...(rest ? [branch(rest, depth, `${id}-rest`)] : []),
      ]);
    },
  };
}

/**
 * Opens the largest branches while the map stays readable, and then follows `wishes` (id -> open).
 * Gives the branches that stay folded, and those that are open.
 */
export function foldTree(model, wishes, windowHeight) {
  if (!model.receivers.length) return { folds: [], opened: [] };
  const top = branch(model.receivers, 0, "fold");
  const fitting = fittingBranches(top, Math.max(MAX_BRANCHES, windowHeight / ROW_PIXELS));
  const folds = [];
  const opened = [];
  const waiting = [top];
  for (const each of waiting) {
    if (each.receivers.length === 1) continue;
    const isOpen = wishes.get(each.id) ?? fitting.has(each);
    (isOpen ? opened : folds).push(each);
    if (isOpen) waiting.push(...each.children);
  }
  return { folds, opened };
}

function fittingBranches(top, maxRows) {
  const fitting = new Set();
  const waiting = [{ each: top, forks: 0 }];
  let rows = 1;
  while (waiting.length) {
    waiting.sort((one, other) => one.each.receivers.length - other.each.receivers.length);
    const { each, forks } = waiting.pop();
    const added = each.children.length - 1;
    const fits = top.receivers.length <= FEW_RECEIVERS || (rows + added <= maxRows && forks < MAX_FORKS);
    if (added < 0 || !fits) continue;
    rows += added;
    fitting.add(each);
    waiting.push(...each.children.map((child) => ({ each: child, forks: forks + 1 })));
  }
  return fitting;
}
