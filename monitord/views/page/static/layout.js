// Asks the worker where everything goes. A map with the same shape as the last keeps its layout.
// A worker's scripts come from the daemon, so a loaded worker is given up only for another loaded one.

import { PATIENCE_MILLISECONDS } from "./api.js";

let worker = null;
let running = null; // the job that the worker has
let last = null; // the only job whose answer is still wanted
let isReplacing = false;

/** Once this has succeeded, `layOut` works without the daemon. */
export async function prepareLayout() {
  worker ??= await loadedWorker();
}

/** Gives null if a later call overtakes it. */
export function layOut(boxes, lines) {
  // Heavier lines come out shorter, which keeps a network's routers together.
  const edges = lines.map(({ id, from, to, network }) => ({ id, from, to, weight: network ? 4 : 1 }));
  const request = { boxes, lines: edges };
  const shape = JSON.stringify(request);
  if (last?.shape === shape) return last.answer;
  last?.resolve(null);
  const job = (last = { shape, request });
  job.answer = new Promise((resolve, reject) => Object.assign(job, { resolve, reject }));
  if (running) replaceBusyWorker();
  else run(job);
  return job.answer;
}

function run(job) {
  running = job;
  worker.onmessage = ({ data }) => {
    running = null;
    if (job !== last) run(last);
    else if (data.error) job.reject(new Error(data.error));
    else job.resolve(data);
  };
  worker.postMessage(job.request);
}

/** dagre cannot be interrupted, and a large map takes long. If no new worker loads, the last job waits. */
async function replaceBusyWorker() {
  if (isReplacing) return;
  isReplacing = true;
  const fresh = await loadedWorker().catch(() => null);
  isReplacing = false;
  if (fresh && running && running !== last) {
    worker.onmessage = null;
    worker.terminate();
    worker = fresh;
    run(last);
  } else {
    fresh?.terminate();
  }
}

async function loadedWorker() {
  const fresh = new Worker(new URL("layout-worker.js", import.meta.url));
  const isLoaded = await new Promise((resolve) => {
    fresh.onmessage = ({ data }) => resolve(data.isLoaded);
    fresh.onerror = () => resolve(false);
    setTimeout(resolve, PATIENCE_MILLISECONDS, false);
  });
  if (isLoaded) return fresh;
  fresh.terminate();
  throw new Error("the layout library did not load");
}
