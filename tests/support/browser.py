"""Headless Chromium, through the few WebDriver calls that the tests need."""

import base64
import contextlib
import json
import os
import shutil
import socket
import subprocess
import tempfile

from tests.support.frames import wait_until
from tests.support.programs import fetch, running
from tests.support.tools import free_port, require

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --no-proxy-server --window-size=1240,1200"
).split() + ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Browser:
    def __init__(self, url):
        self.url = url

    def call(self, path, **parameters):
        answer = fetch(f"{self.url}/{path}", json.dumps(parameters).encode())
        assert answer, f"WebDriver refused {path} with {parameters}"
        return json.loads(answer)["value"]

    def open(self, url):
        self.call("url", url=url)

    def evaluate(self, expression):
        return self.call("execute/sync", script=f"return {expression}", args=[])

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({selector!r})].map(found => found.textContent)")

    def resize(self, width, height):
        """The viewport, which may be narrower than a window can be."""
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=screen)

    def screenshot(self):
        return base64.b64decode(json.loads(fetch(f"{self.url}/screenshot"))["value"])


@contextlib.contextmanager
def chromium():
    require("chromium", "chromedriver")
    port = free_port(socket.SOCK_STREAM)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        running(["chromedriver", f"--port={port}"], stdout=subprocess.DEVNULL),
    ):
        driver = Browser(f"http://127.0.0.1:{port}")
        wait_until(lambda: fetch(f"{driver.url}/status"))
        flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        wanted = {"goog:chromeOptions": {"binary": shutil.which("chromium"), "args": flags}}
        session = f"{driver.url}/session/{driver.call('session', capabilities={'alwaysMatch': wanted})['sessionId']}"
        try:
            yield Browser(session)
        finally:
            fetch(session, method="DELETE")
