// The shared worker behind stream.js. It keeps one event stream for each token.
//
// A window sends its headers to join, and null to leave. It is sent `{event}` for each event,
// starting with the state, and then `{ended: true}`.

import * as api from "./api.js";

const SILENCE_MS = 5000; // The service pings every 2 s.

const streams = new Map();

class Stream {
  #key;
  #ports = new Set();
  #abort = new AbortController();
  #state = null;
  #stateAt = 0;

  constructor(key, headers) {
    this.#key = key;
    this.#relay(headers);
  }

  join(port) {
    this.#ports.add(port);
    if (!this.#state) return;
    const state = { ...this.#state };
    const age = (performance.now() - this.#stateAt) / 1000;
    if (state.settles_in_s) state.settles_in_s = Math.max(state.settles_in_s - age, 0);
    port.postMessage({ event: ["state", state] });
  }

  leave(port) {
    this.#ports.delete(port);
    if (!this.#ports.size) this.#end();
  }

  async #relay(headers) {
    let watchdog;
    const watch = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => this.#end(), SILENCE_MS);
    };
    try {
      watch();
      for await (const event of api.events(this.#abort.signal, headers)) {
        watch();
        if (event[0] === "state") [this.#state, this.#stateAt] = [event[1], performance.now()];
        for (const port of this.#ports) port.postMessage({ event });
      }
    } catch {
      // Each window finds the cause for itself, when it connects again.
    }
    clearTimeout(watchdog);
    this.#end();
  }

  #end() {
    if (streams.get(this.#key) === this) streams.delete(this.#key);
    this.#abort.abort();
    for (const port of this.#ports) port.postMessage({ ended: true });
    this.#ports.clear();
  }
}

addEventListener("connect", ({ ports: [port] }) => {
  let stream = null;
  port.onmessage = ({ data: headers }) => {
    if (headers === null) {
      stream?.leave(port);
      return;
    }
    const key = headers.Authorization ?? "";
    if (!streams.has(key)) streams.set(key, new Stream(key, headers));
    stream = streams.get(key);
    stream.join(port);
  };
});
