// Every request to the service. Paths are relative to /api/v1, and failures are in words.

import { hearTime, serviceTime } from "./clock.js";

const ROOT = "/api/v1";
const DEADLINE_S = 5; // from a click to the start of its command
const SECOND_TRY_MS = 500;

/** These start nothing, so they may come late or twice. */
const HARMLESS =
  /^\/(stop|preview(\/mask)?|runs\/estimate|lease\/renew)$|^\/(runs|beams)\/[^/]+\/(pause|cancel)$/;
/** These lead to motion, so a stop that overtakes one must end it. */
const MOVING = /^\/(settings|runs|lease|confirm)$|^\/\w+\/[^/]+\/(apply|wiggle|resume)$/;

const TOKEN = "reflectra-token";

/** The abort controllers of commands that await their answer. */
const waiting = new Set();

/** A message on it asks every window of this browser to make way for a stop. */
const windows = new BroadcastChannel("reflectra-stop");
windows.onmessage = abandonCommands;

/** `code` is the HTTP status, or 0 if no answer came. */
export class ApiError extends Error {
  constructor(message, code) {
    super(message);
    this.name = "ApiError";
    this.code = code;
  }
}

/** Kept for this tab alone, and in no cookie, which the browser would send to other ports too. */
export function keepToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

export function authorization() {
  try {
    const token = sessionStorage.getItem(TOKEN);
    return token ? { Authorization: `Bearer ${token}` } : {};
  } catch {
    return {}; // The browser's settings forbid storage.
  }
}

/** A template tag that escapes what it inserts: path`/beams/${name}/apply`. */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** Not `randomUUID`, which a page on plain HTTP lacks. */
const newId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** The headers that keep a command from acting twice, late, or after a stop. */
function envelope(method, route) {
  const releasing = method === "DELETE" && route === "/lease";
  if (method === "GET" || releasing || HARMLESS.test(route)) return {};
  const now = serviceTime();
  if (now === null) throw new ApiError("The bench is out of reach, so nothing was sent.", 0);
  const headers = { "Reflectra-Id": newId(), "Reflectra-Deadline": now + DEADLINE_S };
  return MOVING.test(route) ? { ...headers, "Reflectra-Sent": now } : headers;
}

/**
 * The Response to a request that succeeded. A Blob is sent as it is, any other body as JSON.
 * @param {{body?: any, query?: object, signal?: AbortSignal, headers?: object,
 *   credentials?: RequestCredentials}} options
 */
export async function request(method, route, options = {}) {
  const { body, query = {}, signal: given, headers, credentials } = options;
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  const own = new AbortController();
  const signal = given ? AbortSignal.any([given, own.signal]) : own.signal;
  const init = { method, signal, credentials, cache: "no-store" };
  init.headers = { ...authorization(), ...envelope(method, route), ...headers };
  if (body instanceof Blob) {
    init.body = body;
  } else if (body !== undefined) {
    init.body = JSON.stringify(body);
    init.headers["Content-Type"] = "application/json";
  }
  const url = `${ROOT}${route}${String(search) && `?${search}`}`;
  if (method !== "GET" && route !== "/stop") waiting.add(own);
  const response = await fetch(url, init)
    .catch(unanswered)
    .finally(() => waiting.delete(own));
  hearTime(Number(response.headers.get("Reflectra-Time")));
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  const fallback = `the service answered ${response.status} ${response.statusText}`;
  throw new ApiError(answer?.error ?? fallback, response.status);
}

function unanswered(error) {
  if (error.name === "AbortError" || error instanceof ApiError) throw error;
  throw new ApiError("the service did not answer: check that it is running", 0);
}

async function json(method, route, options) {
  const response = await request(method, route, options);
  return response.status === 204 ? null : response.json().catch(unanswered);
}

export const get = (route, query, options) => json("GET", route, { ...options, query });
export const post = (route, body, options) => json("POST", route, { ...options, body });
export const put = (route, body, options) => json("PUT", route, { ...options, body });
export const del = (route, options) => json("DELETE", route, options);

function abandonCommands() {
  for (const each of waiting) each.abort(new ApiError("Stop ended the wait for an answer", 409));
}

/**
 * A browser opens six connections to a host, and six more for requests without credentials. Stop
 * alone uses the second set. In case a browser does otherwise, or a proxy wants its cookie, a Stop
 * with no quick answer is sent again the usual way, once every window has freed its connections.
 * The two have one id, so they act once.
 */
export function stop() {
  const headers = { "Reflectra-Id": newId() };
  const send = (credentials) => post("/stop", undefined, { headers, credentials });
  return new Promise((resolve, reject) => {
    let second = null;
    const sendAgain = () => {
      clearTimeout(timer);
      if (second) return;
      windows.postMessage(null);
      abandonCommands();
      second = send("same-origin").then(resolve, reject);
    };
    const timer = setTimeout(sendAgain, SECOND_TRY_MS);
    send("omit")
      .then(resolve, (error) => (error.code === 503 ? reject(error) : sendAgain()))
      .finally(() => clearTimeout(timer));
  });
}

/** Save what a route answers as a file. */
export async function download(route, filename) {
  const response = await request("GET", route);
  save(await response.blob().catch(unanswered), filename);
}

export function save(blob, filename) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Yield each server-sent event as [name, data], until the stream ends. */
export async function* events(signal, headers) {
  const response = await request("GET", "/events", { signal, headers });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let name = "message";
  let data = [];
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (rest + chunk.value).split(/\r?\n/);
    rest = lines.pop();
    for (const line of lines) {
      if (line.startsWith("event:")) name = line.slice("event:".length).trim();
      else if (line.startsWith("data:")) data.push(line.slice("data:".length));
      else if (line === "") {
        if (data.length) yield [name, JSON.parse(data.join("\n"))];
        [name, data] = ["message", []];
      }
    }
  }
}
