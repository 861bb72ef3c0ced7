"""Reading the Measure and Review views, and making runs for them to show."""

from playwright.sync_api import expect

MARKUP = "<img src=x> <b>bold</b> & %{x}"
LONG_CUT = {"start": -80, "stop": 80, "step": 0.01}


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def finished(service, kind="scan", **fields):
    run = service.client.wait(service.client.start(kind, **fields), timeout_s=120)
    assert run["status"] == "done", run["error"]
    return run


def traces(card, readings):
    """The figure's traces, once it holds this many readings."""
    expect(card.get_by_text(f"{readings} readings.")).to_be_visible()
    expect(card.get_by_text("Working out the prediction")).to_be_hidden()
    return card.locator(".plot").evaluate(
        "plot => plot.data.map(({type, meta, name, x, y, z}) => ({type, meta, name, x, y, z}))"
    )


def start(page, **fields):
    """Fill in the form, start the run, and return its number."""
    form = region(page, "New run")
    for label, value in fields.items():
        form.get_by_label(label).locator("visible=true").fill(str(value))
    with page.expect_response(
        lambda r: r.url.endswith("/runs") and r.request.method == "POST"
    ) as r:
        form.get_by_role("button", name="Start").click()
    return r.value.json()["id"]


def saved(page, button):
    """The name and the bytes of the file that a button downloads."""
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_bytes()
