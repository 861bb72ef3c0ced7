// The service's clock, as this page can know it. The browser's own date is never used.
//
// A time that the service wrote has passed by the moment it is read. So the estimate is never
// ahead of the service: a deadline can come a little early, and never late.

const KEPT_MS = 10_000; // so that drift, sleep or a reset clock is soon forgotten

let samples = [];

/** @param {number} seconds A Unix time that has just come from the service. */
export function hearTime(seconds) {
  if (!(seconds > 0)) return;
  const at = performance.now();
  const offset = seconds - at / 1000;
  samples = samples.filter((old) => at - old.at < KEPT_MS && old.offset > offset);
  samples.push({ at, offset });
}

/** The service's Unix time in seconds, or null before it has been heard. */
export function serviceTime() {
  return samples.length ? samples[0].offset + performance.now() / 1000 : null;
}
