// Runs and their results, in words.

import { badge } from "../dom.js";
import { capital, count, fixed } from "../format.js";

export const KINDS = {
  scan: "Scan",
  calibration: "Calibration",
  verify: "Verify",
  refine: "Refine",
};

const TONES = { running: "info", paused: "warn", interrupted: "warn", failed: "bad", done: "good" };

export const isUnderWay = (run) => ["queued", "running"].includes(run.status);
export const canResume = (run) => ["paused", "interrupted", "failed"].includes(run.status);

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const decibels = (value) => `${fixed(value)} dB`;
export const statusBadge = ({ status }) => badge(capital(status), TONES[status]);

/** Such as "Scan of left, right". */
export function subject(run) {
  const kind = KINDS[run.kind] ?? run.kind;
  if (run.kind === "verify") return `${kind} calibration ${run.calibration}`;
  const beams = run.request.beams ?? (run.beam ? [run.beam] : []);
  if (!beams.length) return kind;
  const names = beams.length > 3 ? plural(beams.length, "beam") : beams.join(", ");
  return run.kind === "scan" ? `${kind} of ${names}` : `${kind} ${names}`;
}

/** What a finished run concluded, or nothing. */
export function conclusion({ kind, result, calibration }) {
  if (!result) return "";
  if (kind === "verify") {
    const verdict = result.holds ? "holds" : "no longer holds";
    return (
      `Calibration ${calibration} ${verdict}: its error is ${decibels(result.error_db)}, ` +
      `against ${decibels(result.expected_db)} when it was fitted.`
    );
  }
  if (kind === "refine") {
    const [first, best] = [result.measured[0], result.measured[result.best_round - 1]];
    const kept = `Kept round ${result.best_round} of ${result.measured.length}.`;
    if (best.margin_db === null) return kept;
    return `${kept} Its margin is ${decibels(best.margin_db)}, from ${decibels(first.margin_db)}.`;
  }
  if (kind !== "calibration") return "";
  const faults = ["dead", "stuck", "reversed", "swapped", "weak"]
    .filter((fault) => result[fault]?.length)
    .map((fault) => `${count(result[fault].flat().length)} ${fault}`);
  return (
    `Made calibration ${calibration}, with a held-out error of ` +
    `${decibels(result.held_out_error_db)}. Suspect cells: ${faults.join(", ") || "none"}.`
  );
}
