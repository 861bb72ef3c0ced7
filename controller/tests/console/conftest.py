"""One browser, real services, and pages that fail a test on any error or outside request."""

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.tests.console.service_process import Service, demo

PATIENCE_MS = 30_000
DESKTOP = {"width": 1440, "height": 900}


@pytest.fixture(scope="module")
def browser(require_tool):
    """Per module, since Playwright's event loop would stay in the way of other suites' own."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=require_tool("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("console"), demo())
    yield service
    service.close()


@pytest.fixture
def service(shared_service):
    """The demo on a fast emulator. Tests share it, and each leaves it free."""
    yield shared_service
    state = shared_service.client.state()
    if state["run"] or state["sequence"] or state["lease"]:
        shared_service.client.stop()


@pytest.fixture
def serve(tmp_path_factory):
    """Start a service for this test alone: serve(the bench file's text, *options)."""
    started = []

    def start(text, *options):
        started.append(Service(tmp_path_factory.mktemp("console"), text, *options))
        return started[-1]

    yield start
    for service in started:
        service.close()


@pytest.fixture
def open_page(browser):
    """open_page(service, view, **options of a Playwright context): a browser of its own."""
    contexts, problems = [], []

    def open_one(service, view="live", *, path=None, **options):
        def on_message(message):
            # Chromium logs every refusal by the API, and the console shows those in words.
            # It also fetches the icon at each change of view, even from a service that is stopped.
            url = message.location["url"]
            refusal = "Failed to load" in message.text and "/api/v1/" in url
            refusal |= "ERR_CONNECTION_REFUSED" in message.text and url.endswith("/icon.svg")
            if message.type == "error" and not refusal:
                problems.append(f"{message.text} ({message.location['url']})")

        def on_request(request):
            if not request.url.startswith((f"{service.url}/", "data:", "blob:")):
                problems.append(f"a request to {request.url}")

        contexts.append(browser.new_context(**{"viewport": DESKTOP, **options}))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", on_message)
        page.on("request", on_request)
        page.on("pageerror", lambda error: problems.append(error.stack or error.message))
        page.goto(service.url + (path or f"/#{view}"))
        if path is None:
            expect(page.locator("body")).to_have_attribute("data-link", "live")
        return page

    yield open_one
    seen = list(problems)
    for context in contexts:
        context.close()
    assert seen == []
