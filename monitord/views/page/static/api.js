// Reading the daemon. URLs are relative, so the page works under any proxy path.

const POLL_MILLISECONDS = 2000;
const [TROUBLES, MOMENTS] = [30, 100];
export const PATIENCE_MILLISECONDS = 30000;

export async function get(route, query = {}) {
  const url = new URL(`api/v1/${route}`, document.baseURI);
  url.search = new URLSearchParams(query);
  url.username = url.password = ""; // fetch refuses these, and the browser remembers the login
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Error(body.error ?? `status ${response.status}`);
}

/** The map is still worth showing when the history cannot be read. */
async function loadHistory() {
  let error;
  const list = (route, query) =>
    get(route, query).catch((failure) => {
      error = failure.message;
      return { [route]: [] };
    });
  const lists = [
    list("incidents"),
    list("troubles", { limit: TROUBLES }),
    list("moments", { limit: MOMENTS }),
  ];
  const [{ incidents, next }, { troubles }, { moments }] = await Promise.all(lists);
  return { incidents, next, troubles, moments, error };
}

/** The map of a moment, and the moments around it. */
export function loadPast(moment) {
  const around = get("moments", { before: Number(moment) + MOMENTS / 2 || 1, limit: MOMENTS });
  return Promise.all([get("map", { moment }), get("routers", { moment }), around]);
}

/**
 * Polls for good. `onData` is called for each new revision, and `onStatus` after every attempt.
 * `prepare` loads whatever else it takes to show the data; if it fails, so does the attempt.
 */
export async function watch(prepare, onData, onStatus) {
  let shown = null;
  let status = null;
  for (;;) {
    let failure = null;
    try {
      status = await get("status");
      const revision = `${status.revision} ${status.last_moment}`;
      if (status.revision && revision !== shown) {
        const loads = [prepare(), get("map"), get("routers"), loadHistory()];
        await Promise.allSettled(loads); // so that no load overlaps the next attempt's
        const [, ...data] = await Promise.all(loads);
        onData(status, ...data);
        shown = data[2].error ? null : revision;
      }
    } catch (error) {
      failure = error.message;
      shown = null; // what the viewer chose meanwhile may have failed to load too
    }
    onStatus(status, failure);
    await new Promise((resume) => setTimeout(resume, POLL_MILLISECONDS));
  }
}
