// The header: the bench's name, status and beam, Stop, and a banner for whatever needs saying.

import * as api from "./api.js";
import { button, h, setText } from "./dom.js";
import * as format from "./format.js";
import { store } from "./store.js";

const TONES = { ready: "good", moving: "info", running: "info", stopped: "warn", fault: "bad" };
const STOP_WARNING_MS = 1500;
const NO_ANSWER =
  "Stop has not been confirmed, and the bench may still be moving. If it must stop now, cut its supply.";

const byId = (id) => document.getElementById(id);

/** `say(text)` shows the banner, and `say(null)` hides it. */
function banner(id, tone, title, ...controls) {
  const text = h("span", { role: tone === "info" ? "status" : "alert" });
  const attributes = { id: `banner-${id}`, class: `banner ${tone}`, hidden: true };
  const element = h("div", attributes, h("strong", {}, title), text, controls);
  byId("banners").append(element);
  return (words) => {
    element.hidden = !words;
    setText(text, words || "");
  };
}

function beamText({ beam, direction, settings, moving_to }) {
  if (beam !== null) return beam;
  if (direction) {
    return `θ ${format.fixed(direction.theta_deg)}°, φ ${format.fixed(direction.phi_deg)}°`;
  }
  if (moving_to) return "Switching…";
  return settings ? "Unnamed" : format.NONE;
}

function lostText() {
  const known = store.heard ? ` What is shown dates from ${format.time(store.heard)}.` : "";
  return `The service does not answer, so Stop cannot reach the bench.${known} Retrying…`;
}

function holderText({ run, sequence }) {
  if (run !== null) return `Run ${run} holds the bench.`;
  return sequence !== null && `Sequence ${sequence} holds the bench.`;
}

function leaseText({ who, note, expires }) {
  return `${who} holds the bench until ${format.time(expires)}${note ? `: ${note}` : "."}`;
}

/** What Stop does. Only the latest press is reported on. */
function stopButton() {
  const say = banner(
    "stop",
    "bad",
    "Stop",
    button("Dismiss", () => say(null)),
  );
  let [latest, warning] = [null, null];
  return async () => {
    const own = (latest = api.stop());
    warning ??= setTimeout(() => say(NO_ANSWER), STOP_WARNING_MS);
    const failure = await own.then(
      () => null,
      ({ code, message }) =>
        code === 503 ? format.capital(message) : `Stop was not confirmed: ${message}`,
    );
    if (own !== latest) return;
    clearTimeout(warning);
    warning = null;
    say(failure);
  };
}

export function startHeader() {
  const dismiss = button("Dismiss", () => failed(null));
  const failed = banner("failed", "bad", "Failed", dismiss);
  const report = (what, answer) =>
    answer.then(
      () => failed(null),
      (error) => failed(`${what}: ${error.message}`),
    );
  const stop = stopButton();
  // Naming the prompt keeps a late click from confirming the next one.
  const confirm = () =>
    report("Not confirmed", api.post("/confirm", { prompt: store.state.prompt }));

  const lost = banner("lost", "bad", "Out of reach");
  const fault = banner("fault", "bad", "Fault");
  const prompt = banner("prompt", "warn", "Waiting for you", button("Confirm", confirm, "primary"));
  const stopped = banner("stopped", "warn", "Stopped");
  const waiting = banner("waiting", "info", "Waiting");
  const held = banner("held", "info", "Held");
  const leased = banner("lease", "info", "Leased");
  const watching = banner("read-only", "info", "Read-only");

  function render() {
    const { state, online } = store;
    const now = online ? state : null;
    const away = store.signedOut ? "Signed out" : "Out of reach";
    const blocked = now?.waiting_for && now.status === "ready";
    const status = blocked ? "Waiting" : now ? format.capital(now.status) : away;
    const readOnly = store.caller?.role === "read-only";
    document.body.dataset.link = online ? "live" : "lost";
    document.title = [status, state?.name, "Reflectra"].filter(Boolean).join(" · ");
    setText(byId("status"), status);
    byId("status").className = blocked ? "info" : now ? (TONES[now.status] ?? "") : "bad";
    byId("stop").disabled = readOnly || store.signedOut;
    watching(readOnly && "Your token can watch, preview and download. It cannot operate or stop.");
    lost(!online && !store.signedOut && lostText());
    fault(now?.error);
    prompt(now?.prompt);
    const halted = now?.status === "stopped";
    stopped(halted && !now.error && "All motion has ended. The next switch or run clears this.");
    waiting(now?.waiting_for && `Commands wait for ${now.waiting_for}. Stop discards them.`);
    held(now && holderText(now));
    leased(now?.lease && leaseText(now.lease));
    if (!state) return;
    setText(byId("bench-name"), state.name);
    setText(byId("current-beam"), beamText(state));
    byId("emulated").hidden = !state.emulated;
  }

  store.on("state", render);
  store.on("link", render);
  store.on("caller", (caller) => (!caller || store.online) && render());
  byId("stop").addEventListener("click", stop);
  addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop(), true);
}
