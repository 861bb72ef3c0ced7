"""A real browser against the service's guards: another site's page, and signing in."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect

from controller.tests.access.wire import connect, packet, text
from controller.tests.console.run_views import finished, saved
from controller.tests.service.peers import Served
from reflectra_controller.service.access import token_file
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.tokens import Tokens

PAGE = """<form method="post" action="{url}/api/v1/beams/left/apply"><button>Send</button></form>
<iframe sandbox="allow-scripts" srcdoc="<p>"></iframe>"""
POST = """([url, bytes]) =>
  fetch(url, {method: "POST", mode: "no-cors", body: new Uint8Array(bytes)})
  .then(() => "answered", () => "failed")"""
READ = 'url => fetch(url).then((answer) => answer.text(), () => "failed")'


def test_another_sites_page_moves_and_reads_nothing(browser, tmp_path):
    site = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    )
    threading.Thread(target=site.serve_forever, args=[0.02], daemon=True).start()
    with site, Served(tmp_path) as served, browser.new_context() as context:
        (tmp_path / "index.html").write_text(PAGE.format(url=served.url))
        apply = f"{served.url}/api/v1/beams/left/apply"
        order = text("reflectra/lab/command") + b'{"id": 1, "action": "apply", "beam": "left"}'
        mqtt = list(connect() + packet(0x30, order))
        page = context.new_page()
        for host in ("127.0.0.1", "localhost"):  # another port of this site, and another site
            page.goto(f"http://{host}:{site.server_port}/")
            assert page.evaluate(POST, [apply, []]) == "answered"
            page.frames[1].evaluate(POST, [apply, []])  # Its origin is null.
            page.evaluate(POST, [f"http://127.0.0.1:{served.mqtt_port}/", mqtt])
            assert page.evaluate(READ, f"{served.url}/api/v1/state") == "failed"
            page.get_by_role("button").click()
            expect(page.get_by_text("a page from another site")).to_be_visible()
        site.shutdown()
        assert (served.logged("apply"), served.client.state()["beam"]) == ([], None)

        page.goto(served.url)  # The same request acts from our own origin.
        page.evaluate("url => fetch(url, {method: 'POST'})", apply)
        assert served.client.state()["beam"] == "left"


def test_signing_in_as_a_reader_and_as_an_operator(open_page, tmp_path):
    path = tmp_path / "tokens.json"
    pilot, wall = (
        token_file.add(path, "pilot", "operator"),
        token_file.add(path, "wall", "read-only"),
    )
    with Served(tmp_path, access=Access(Tokens(path)), token=pilot) as served:
        run = finished(served, beam="right", theta_deg=[0, 5])["id"]
        page = open_page(served, path="/")
        addresses = []
        page.on("request", lambda request: addresses.append(request.url))

        def sign_in(token):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")

        sign_in("wrong")
        expect(page.get_by_text("the token is unknown")).to_be_visible()
        sign_in(wall)
        expect(page.locator("#banner-read-only")).to_contain_text("cannot operate")
        expect(page.locator("#stop")).to_be_disabled()
        served.client.apply("left")
        expect(page.locator("#current-beam")).to_have_text("left")
        page.goto(f"{served.url}/#review/runs/{run}")
        _, content = saved(page, page.get_by_role("button", name="CSV").first)
        assert len(content.splitlines()) == 3

        token_file.remove(path, "wall")
        expect(page.locator("#status")).to_have_text("Signed out")
        sign_in(pilot)
        expect(page.locator("#status")).to_have_text("Ready")
        page.locator("#stop").click()
        expect(page.locator("#status")).to_have_text("Stopped")
        assert served.logged("stop")[0]["who"] == "pilot (rest 127.0.0.1)"
        page.get_by_role("button", name="Sign out pilot").click()
        expect(page.get_by_label("Token")).to_be_visible()
        assert not any(pilot in address or wall in address for address in addresses)
        page.close()
