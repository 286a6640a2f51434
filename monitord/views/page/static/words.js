// Numbers, times and the API's terms, in words.

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const OPEN = 255; // the upper end of a range that has none

export function hopRange(least, most) {
  if (least === most) return count(least, "hop");
  return most === OPEN ? `${least} or more hops` : `${least} to ${most} hops`;
}

/** The worst first. */
export const STANDINGS = { shared: "Shared", unknown: "Unknown", apart: "Apart" };

export const NO_JOIN = "no join seen";

export function listed(items, most = 3) {
  const unique = [...new Set(items)];
  const shown = unique.slice(0, most).join(", ");
  return unique.length > most ? `${shown} and ${unique.length - most} more` : shown;
}

/** A host name is told apart by its start, and an address by its end. */
export function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const isIpv6 = /^[\da-f]*:[\da-f:]+$/.test(text);
  return isIpv6 ? `…${text.slice(1 - most)}` : `${letters.slice(0, most - 1).join("")}…`;
}

export const moment = (seconds) =>
  new Date(seconds * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

/** For an axis that covers `span` seconds, with a label every `step`. */
export function clock(seconds, span, step) {
  const time = {
    hour: "2-digit",
    minute: "2-digit",
    hourCycle: "h23",
    ...(step < 60 && { second: "2-digit" }),
  };
  const day = step >= 86400 ? { month: "short", day: "numeric" } : null;
  return new Date(seconds * 1000).toLocaleString(
    [],
    day ?? { ...time, ...(span > 86400 && { weekday: "short" }) },
  );
}

export function lasted(seconds) {
  const units = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, length] = units.find(([, each]) => seconds >= each) ?? ["s", 1];
  return `${Math.max(0, Math.floor(seconds / length))} ${unit}`;
}

export const ago = (seconds) => `${lasted(seconds)} ago`;

const rounded = (number) => (number < 10 ? Number(number.toPrecision(2)) : Math.round(number));

export const milliseconds = (seconds) => `${rounded(seconds * 1000).toLocaleString("en")} ms`;

export const percent = (share) => `${rounded(share * 100)}%`;

export const harm = (kind, amount) =>
  ({ loss: `${percent(amount)} loss`, delay: `+${milliseconds(amount)} delay`, outage: "Outage" })[kind];

export const stretchEnds = (trouble) =>
  `${trouble.from_name ?? trouble.from[0] ?? "the source"} → ${trouble.to_name ?? trouble.to[0] ?? "a silent router"}`;

export const FAILOVER = {
  helps: ["good", "failover helps"],
  partly: ["likely", "failover helps in part"],
  unknown: ["unknown", "failover unproven"],
  useless: ["bad", "failover will not help"],
};

export const TROUBLE_ENDINGS = {
  cleared: ["cleared", "It was measured to be over."],
  avoided: ["avoided", "No path crosses the stretch any more. The fault may still be there."],
  accepted: ["accepted", "The delay lasted so long that it is the new normal."],
  merged: ["merged", "It turned out to be part of another trouble."],
  unwatched: ["unwatched", "Its pairs are no longer watched. The fault may still be there."],
};

export const EVIDENCE = {
  operator: "The config lists these addresses as one router.",
  "same-address": "Both sources saw the same address.",
  "one-path": "One path crosses both addresses, so they are two routers.",
  rfc5837: "The router named its other interface itself.",
  mercator: "Probes to both addresses were answered from one.",
  "ip-id": "The addresses were tested for a common IP-ID counter.",
  "subnet-mate": "Each source probed the far end of the next link.",
  "cross-probe": "Each source probed the address that the other saw.",
  "return-distance": "Their replies travel unequally far, so they are two routers.",
  "initial-ttl": "Their replies start with different TTLs, so they are two routers.",
  "router-name": "The addresses' host names were compared.",
  "onward-routers": "Both addresses lead on to the same two routers.",
  "far-end": "The next link was seen from its other end.",
  alignment: "The hops are equally far from the receiver, which alone proves nothing.",
  "look-alike": "The hops may be one router, and nothing tells them apart.",
  "other-way": "One hop is silent, and its source reaches the other router by another way.",
  "hop-before": "The next hop is entered by one interface, so this is likely one router.",
  "other-interface": "The next hop is entered by two interfaces, so the paths likely differ before it.",
  "traces-only": "No alias test could be sent.",
};

export const VIOLATIONS = {
  "meet-and-split": "The paths meet and part again before the join.",
  "branch-and-meet": "Paths from one source branch and meet again.",
  loop: "A path has a loop.",
  "per-packet-balancing": "A hop balances each packet, so a trace may mix paths.",
  anycast: "The sources seem to reach different machines.",
  "cut-short": "Something on the way answers in the receiver's place, or rewrites the TTL.",
  "hidden-hops": "A path seems to cross a tunnel, and no test has revealed the routers inside.",
};

export const INFERRED = "Taken from this source's other paths, and not yet measured on this one.";

export const TUNNELS = {
  revealed: "A tunnel hides this router from the trace. A probe to the tunnel's end showed it.",
  hidden: "A tunnel seems to hide routers here, and the paths may share them.",
};

export const ENDINGS = {
  unreachable: "reported unreachable",
  silence: "no further answer",
  loop: "routing loop",
  "max-ttl": "TTL limit reached",
  "cut-short": "cut short: the rest is unseen",
};
