// What is known of the bench, kept current by the event stream.
//
// Views mount once `store.state` and `store.antenna` are known. `store.on(name, listener)` hears:
//   state, run, beams, calibrations, log   the service's events, with their data
//   link                                   `store.online` changed
//   caller                                 `store.caller` or `store.signedOut` changed
//   resync                                 the stream is back after a gap: fetch again what you show
// If the service comes back with another antenna, the page loads afresh.

import * as api from "./api.js";
import { hearTime } from "./clock.js";
import { events } from "./stream.js";

const SILENCE_MS = 5000; // The service pings every 2 s.
const RETRY_MS = 1000;

const listeners = new Map();

export const store = {
  state: null,
  antenna: null,
  /** Null until the first attempt has ended. */
  online: null,
  /** The `name` and `role` of our token. */
  caller: null,
  /** The service wants a token, and we have none that it knows. */
  signedOut: false,
  /** When the service was last heard. */
  heard: null,

  /** Returns a function that ends the subscription. */
  on(name, listener) {
    if (!listeners.has(name)) listeners.set(name, new Set());
    listeners.get(name).add(listener);
    return () => listeners.get(name).delete(listener);
  },
};

/** For what moves the bench: with no link, the click is refused at once. */
export function requireLink() {
  if (!store.online) throw new Error("The bench is out of reach, so nothing was sent.");
}

function emit(name, data) {
  for (const listener of [...(listeners.get(name) ?? [])]) {
    try {
      listener(data);
    } catch (error) {
      reportError(error);
    }
  }
}

function setOnline(online) {
  if (store.online === online) return;
  store.online = online;
  emit("link", online);
}

function setCaller(caller) {
  store.caller = caller;
  store.signedOut = caller === null;
  emit("caller", caller);
}

/** Follow one stream, until it ends, fails or falls silent. */
async function follow(abort) {
  let watchdog;
  const watch = () => {
    clearTimeout(watchdog);
    // The second timer lets events be read that came while the page itself was busy.
    watchdog = setTimeout(() => (watchdog = setTimeout(() => abort.abort(), 250)), SILENCE_MS);
  };
  try {
    watch();
    const ask = (route) => api.get(route, {}, { signal: abort.signal });
    const [caller, antenna] = await Promise.all([ask("/whoami"), ask("/antenna")]);
    setCaller(caller);
    if (store.antenna && JSON.stringify(antenna) !== JSON.stringify(store.antenna)) {
      location.reload();
      return;
    }
    store.antenna ??= antenna;
    let gap = store.state !== null;
    for await (const [name, data] of events(abort.signal)) {
      watch();
      store.heard = new Date();
      if (name === "ping") hearTime(data.time);
      if (name === "state") store.state = data;
      if (store.state) setOnline(true);
      emit(name, data);
      if (gap) emit("resync");
      gap = false;
    }
  } finally {
    clearTimeout(watchdog);
    abort.abort();
  }
}

const next = (target, name) =>
  new Promise((resolve) => target.addEventListener(name, resolve, { once: true }));

/** Stay connected while the page is in view. */
export async function connect() {
  let abort;
  // Where windows cannot share a stream, each keeps a connection. Hidden tabs give theirs up.
  document.addEventListener("visibilitychange", () => document.hidden && abort?.abort("hidden"));
  for (;;) {
    while (document.hidden) await next(document, "visibilitychange");
    abort = new AbortController();
    const failure = await follow(abort).catch((error) => error);
    if (failure?.code === 401) {
      api.keepToken(null);
      setCaller(null);
      setOnline(false);
      return; // Signing in loads the page afresh.
    }
    // Whatever else the cause, the bench is out of reach.
    if (abort.signal.reason === "hidden") continue;
    setOnline(false);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
