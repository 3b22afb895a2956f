"""Headless Chromium, driven through a pipe by its DevTools protocol, with no network."""

import base64
import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]
PATIENCE_S = 60


def find_chromium():
    return next(filter(None, map(shutil.which, NAMES)), None)


@contextmanager
def open_browser(profile):
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)  # it will not start as root otherwise
    command = [find_chromium(), *FLAGS, *as_root, f"--user-data-dir={profile}", "about:blank"]
    # The protocol's pipes are descriptors 3 and 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh"]
    with subprocess.Popen([*shell, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        try:
            yield Browser(run)
        finally:
            run.terminate()


class Browser:
    """One tab. `events` are those since it last visited a page."""

    def __init__(self, process):
        self._process, self._ids, self._unread, self._session = process, count(1), b"", {}
        self.events = []
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        request = {"id": next(self._ids), "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != request["id"]:
            pass
        assert "result" in message, message
        return message["result"]

    def visit(self, file, width_px):
        """The width is emulated, as a window cannot be as narrow as a phone."""
        metrics = {"width": width_px, "height": 800, "deviceScaleFactor": 1}
        self.call("Emulation.setDeviceMetricsOverride", mobile=width_px < 600, **metrics)
        self.events.clear()
        self.call("Page.navigate", url=file.resolve().as_uri())
        while not self.events_of("Page.loadEventFired"):
            self._receive()

    def events_of(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def screenshot(self):
        """The whole page as a PNG, for a person to look at."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        options = {"clip": size | {"scale": 1}, "captureBeyondViewport": True}
        return base64.b64decode(self.call("Page.captureScreenshot", **options)["data"])

    def _receive(self):
        pipe = self._process.stdout
        while b"\0" not in self._unread:
            assert select.select([pipe], [], [], PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(pipe.fileno(), 2**20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        text, self._unread = self._unread.split(b"\0", 1)
        if "method" in (message := json.loads(text)):
            self.events.append(message)
        return message
