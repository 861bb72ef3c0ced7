// The service's events. All the windows of a browser share one stream, through a shared worker,
// since a stream keeps one of the six connections that the browser allows to a host.

import * as api from "./api.js";

/** Yield each event as [name, data], until the stream ends or `signal` is aborted. */
export async function* events(signal) {
  const headers = api.authorization();
  if (!(yield* shared(headers, signal))) yield* api.events(signal, headers);
}

/** Returns false if this browser cannot share a stream. */
async function* shared(headers, signal) {
  signal.throwIfAborted();
  let worker;
  try {
    worker = new SharedWorker(new URL("stream-worker.js", import.meta.url), { type: "module" });
  } catch {
    return false;
  }
  const inbox = [];
  let wake = () => {};
  const put = (message) => {
    inbox.push(message);
    wake();
  };
  const leave = () => {
    worker.port.postMessage(null);
    put({ ended: true });
  };
  worker.onerror = () => put({ unshared: true });
  worker.port.onmessage = ({ data }) => put(data);
  worker.port.postMessage(headers);
  signal.addEventListener("abort", leave);
  addEventListener("pagehide", leave);
  try {
    for (;;) {
      if (!inbox.length) await new Promise((resolve) => (wake = resolve));
      const { event, unshared } = inbox.shift();
      if (!event) return !unshared;
      yield event;
    }
  } finally {
    signal.removeEventListener("abort", leave);
    removeEventListener("pagehide", leave);
    leave();
    worker.port.close();
  }
}
