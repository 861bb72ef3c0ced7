"""Working the Steer and shape view, and judging what it did by a direct sum."""

import numpy as np
from playwright.sync_api import expect


class Steer:
    def __init__(self, page):
        self.page = page
        self.view = page.locator(".steer")
        self.bar = self.card("Preview and apply")
        self.previewed()

    def card(self, name):
        return self.view.get_by_role("region", name=name, exact=True)

    def group(self, name):
        return self.view.get_by_role("group", name=name, exact=True)

    def button(self, name):
        return self.view.get_by_role("button", name=name, exact=True)

    def field(self, label, group=None):
        owner = self.group(group) if group else self.card("Aim and shape")
        return owner.get_by_label(label, exact=True)

    def number(self, label, group=None):
        return float(self.field(label, group).input_value())

    def direction(self, group=None):
        return uv(self.number("θ (°)", group), self.number("φ (°)", group))

    def limit(self, name):
        return self.card("Limits").get_by_role("row").filter(has_text=name)

    def figure(self, label):
        text = self.card("Predicted").locator(f"dt:text-is('{label}') + dd").inner_text()
        return float(text.replace("−", "-").split()[0].rstrip("°"))

    def previewed(self, state="current"):
        expect(self.view).to_have_attribute("data-preview", state)

    def pixel(self, u, v):
        """Where the plot itself draws a direction, by its own tick labels' scale."""
        plot = self.view.locator(".steer-map .plot")
        plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
        return plot.evaluate(
            """(plot, [u, v]) => {
                const {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
                return [box.x + xaxis._offset + xaxis.d2p(u), box.y + yaxis._offset + yaxis.d2p(v)];
            }""",
            [u, v],
        )

    def click(self, u, v):
        self.page.mouse.click(*self.pixel(u, v))

    def drag(self, handle, u, v):
        target = self.pixel(u, v)
        box = self.button(handle).bounding_box()
        self.page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        self.page.mouse.down()
        self.page.mouse.move(*target, steps=4)
        self.page.mouse.up()

    def load(self, label, name, contents):
        with self.page.expect_file_chooser() as chooser:
            self.button(label).click()
        chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": contents})

    def start_from(self, beam):
        self.view.get_by_label("Start from").select_option(beam)
        self.button("Load").click()
        expect(self.view.get_by_label("Save as")).to_have_value(beam)

    def save(self, name):
        self.view.get_by_label("Save as").fill(name)
        self.page.keyboard.press("Enter")

    def apply(self):
        self.previewed()
        self.button("Apply").click()
        self.held()

    def held(self):
        expect(self.bar).to_contain_text("The cells hold this preview")

    def follow(self):
        self.previewed()
        self.button("Follow").click()
        expect(self.bar).to_contain_text("Following: every change moves the cells")
        self.held()


def uv(theta_deg, phi_deg):
    theta, phi = np.radians([theta_deg, phi_deg])
    return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)


def demo_peak(rotation_deg):
    """The (u, v) at which the demo's cells, lit by its horn, add up best."""
    x, y = (15.75 * axis.ravel() for axis in np.meshgrid(np.arange(10) - 4.5, 4.5 - np.arange(10)))
    k = 2 * np.pi * 7.0 / 299.792458
    path = np.sqrt(x**2 + (y - 51.76) ** 2 + 193.19**2)
    weights = np.exp(1j * (2 * np.radians(rotation_deg) - k * path))
    axis = np.linspace(-1, 1, 401)
    across, up = (np.exp(1j * k * np.outer(axis, each)) for each in (x, y))
    field = np.abs((across * weights) @ up.T)
    return tuple(axis[list(np.unravel_index(field.argmax(), field.shape))])
