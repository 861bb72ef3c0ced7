"""Reading a page as someone who looks at it would: its figures, and its array's pixels."""

import base64
import io

import numpy as np
from matplotlib.image import imread

MARGIN_PX = 4


def readout(page, label):
    terms = page.get_by_role("tabpanel").locator("dt").get_by_text(label, exact=True)
    return terms.locator("xpath=following-sibling::dd")


def number(locator):
    return float(locator.inner_text().split()[0].rstrip("°").replace("−", "-"))


def beam(page, name):
    return page.get_by_role("button", name=f"Apply {name}", exact=True)


class SquareArray:
    """The canvas in view, showing `side` × `side` cells. Elements are in reading order."""

    def __init__(self, page, side):
        self.canvas = page.get_by_role("application")
        self.side = side

    def centres(self):
        width, height = self.canvas.evaluate("c => [c.clientWidth, c.clientHeight]")
        pitch = (min(width, height) - 2 * MARGIN_PX) / self.side
        offsets = (np.arange(self.side) - (self.side - 1) / 2) * pitch
        return [(width / 2 + x, height / 2 + y) for y in offsets for x in offsets], pitch

    def click(self, element):
        x, y = self.centres()[0][element - 1]
        self.canvas.click(position={"x": x, "y": y})

    def picture(self):
        url = self.canvas.evaluate(
            "c => new Promise(done => requestAnimationFrame(() => done(c.toDataURL())))"
        )
        return imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))

    def colours(self):
        picture = self.picture()
        return np.array([picture[int(y), int(x), :3] for x, y in self.centres()[0]])

    def angles_deg(self):
        """Each bar's direction, from the second moments of its coloured pixels; NaN if none."""
        coloured = np.ptp(self.picture()[..., :3], axis=2) > 0.15
        centres, pitch = self.centres()
        rows, columns = np.nonzero(coloured)
        angles = []
        for x, y in centres:
            offsets = (columns + 0.5 - x) - 1j * (rows + 0.5 - y)
            own = offsets[np.abs(offsets) < pitch / 2]
            angles.append(np.angle(np.sum(own**2), deg=True) / 2 % 180 if own.size else np.nan)
        return np.array(angles)
