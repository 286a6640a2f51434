// Numbers, times and lists, as text. The words for the API's codes are in terms.js, which Python writes.

import { OPEN } from "./terms.js";

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export function hopRange(least, most) {
  if (least === most) return count(least, "hop");
  return most === OPEN ? `${least} or more hops` : `${least} to ${most} hops`;
}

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
