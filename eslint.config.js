import js from "@eslint/js";
import globals from "globals";

const service = "controller/reflectra_controller/service";
// The scripts of the first release are not linted. Every script added since then is.
const unlinted = [
  "console/api", "console/cell-layout", "console/cell-paint", "console/cells", "console/colours",
  "console/dom", "console/errors", "console/format", "console/header", "console/main",
  "console/pacing", "console/patterns", "console/plot", "console/sign-in", "console/store",
  "console/tabs", "console/theme", "console/views/live-beams", "console/views/live-boards",
  "console/views/live-prediction", "console/views/live", "console/views/measure-fields",
  "console/views/measure-figures", "console/views/measure-form", "console/views/measure-monitor",
  "console/views/measure-plot", "console/views/measure-readings", "console/views/measure-runs",
  "console/views/measure-thinning", "console/views/measure-words", "console/views/measure",
  "console/views/review-calibrations", "console/views/review-cells",
  "console/views/review-downloads", "console/views/review-list", "console/views/review-log",
  "console/views/review-runs", "console/views/review", "console/views/steer-actions",
  "console/views/steer-draft", "console/views/steer-fields", "console/views/steer-follow",
  "console/views/steer-geojson", "console/views/steer-goals", "console/views/steer-library",
  "console/views/steer-map", "console/views/steer-marks", "console/views/steer-previews",
  "console/views/steer-results", "console/views/steer-window", "console/views/steer",
  "console/views/wire", "reference/start",
];

export default [
  { ignores: [".venv/", "build/", ...unlinted.map((name) => `${service}/${name}.js`)] },
  js.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, ...globals.worker } },
    rules: {
      eqeqeq: ["error", "smart"],
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
];
