# The order of the site's pages. A new page joins its section without a change here.
nav:
  - index.md
  - Tutorials:
      - tutorials/first-bench.md
      - {glob: "tutorials/*.md", ignore_no_matches: true}
  - How-to guides:
      - how-to/hardware.md
      - how-to/calibrate.md
      - how-to/operations.md
      - how-to/security.md
      - {glob: "how-to/*.md", ignore_no_matches: true}
  - Explanation:
      - explanation/methods.md
      - explanation/calibration.md
      - {glob: "explanation/*.md", ignore_no_matches: true}
  - Reference:
      - reference/*.md
