// What an event says, and no more. Those stored by earlier releases lack `certain` and `shared_routers`.

import { hopRange, NO_JOIN, OPEN } from "./words.js";

const tailOf = ({ ttl, other_ttl: otherTtl, shared_hops: length, certain = true }) =>
  Array.from({ length }, (_, step) => ({ ttl: ttl + step, other_ttl: otherTtl + step, certain }));

export const sharedOf = (place) => (place.shared_routers?.length ? place.shared_routers : tailOf(place));

/** Whether both paths end at one address past the shared routers, which is then the receiver's. */
export function arrives(place) {
  const last = place.path.at(-1);
  const isRouter = sharedOf(place).some(({ ttl }) => place.path[ttl - 1] === last);
  return Boolean(last) && last === place.other_path.at(-1) && !isRouter;
}

/** "join", "likely join", or nothing where none is seen. */
export function joinOf(place) {
  if (place.certain ?? true) return "join";
  const isLikely = place.router.length > 0 || sharedOf(place).some((each) => each.certain);
  return place.shared_hops > 0 && isLikely ? "likely join" : null;
}

export function routerOf(place) {
  if (!joinOf(place)) return NO_JOIN;
  const name =
    place.router_name ?? place.router[0] ?? (place.shared_hops ? "a silent router" : "the receiver");
  return joinOf(place) === "join" ? name : `probably ${name}`;
}

export function hopsOf(place) {
  const shared = sharedOf(place);
  return hopRange(shared.filter((each) => each.certain).length, place.open ? OPEN : shared.length);
}

/** The addresses of each router that is proven to be shared only after the event, and only before it. */
export function gainedAndLost({ before, after }) {
  const only = (place, other) => {
    const known = new Set((other.shared_routers ?? []).flatMap(({ router }) => router));
    return (place.shared_routers ?? [])
      .filter(({ router, certain }) => certain && router.length && !router.some((each) => known.has(each)))
      .map(({ router }) => router);
  };
  return [only(after, before), only(before, after)];
}
