"""Headless Chromium, driven over its DevTools pipe, to check pages as a reader gets them."""

import base64
import contextlib
import json
import os
import shutil
import signal
import subprocess
import tempfile
import time

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")

PHONE, DESKTOP = 360, 1280

_FLAGS = (
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
)
_OVERFLOWING = """[...document.querySelectorAll('body *:not(svg *), svg text')]
    .filter(e => { const box = e.getBoundingClientRect();
                   return box.width && (box.left < -0.5 || box.right > %d + 0.5); })
    .map(e => e.outerHTML.slice(0, 120))"""
_SMALLEST_CHART_TEXT = """Math.min(99, ...[...document.querySelectorAll('svg text')].map(e =>
    parseFloat(getComputedStyle(e).fontSize) * e.ownerSVGElement.getScreenCTM().a))"""


class Tab:
    def __init__(self, process):
        self._process, self._unread, self._session = process, b"", {}
        self._calls, self._events, self._width = 0, [], 0
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._read()).get("id") != self._calls:
            pass
        return answer["result"]

    def open(self, page, width):
        """`page` is a file's path, or a URL."""
        url = page if isinstance(page, str) else page.as_uri()
        self._go("about:blank")  # or an earlier page that polls would go on making requests
        self._width = width
        self._own = ("data:", url) if isinstance(page, str) else ("data:",)
        metrics = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self._go(url)

    def _go(self, url):
        self._events = []
        assert "errorText" not in self.call("Page.navigate", url=url)
        while not self._seen("Page.loadEventFired"):
            self._read()
        while self.evaluate("document.readyState") != "complete":  # the event may have been stale
            time.sleep(0.01)

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"][
            "value"
        ]

    def problems(self):
        """Requests beyond the page itself, errors, overflow and chart text too small to read."""
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]
        found = [f"requests {url}" for url in urls[1:] if not url.startswith(self._own)]
        found += [event["entry"]["text"] for event in self._seen("Log.entryAdded")]
        found += [str(event["exceptionDetails"]) for event in self._seen("Runtime.exceptionThrown")]
        found += [f"overflows: {html}" for html in self.evaluate(_OVERFLOWING % self._width)]
        if self.evaluate("document.documentElement.scrollWidth") > self._width:
            found.append("scrolls sideways")
        if (pixels := self.evaluate(_SMALLEST_CHART_TEXT)) < 9:
            found.append(f"chart text of {pixels:.1f} px")
        return found

    def screenshot(self, top=0, height=None, scale=1):
        height = height or self.evaluate("document.documentElement.scrollHeight")
        clip = {"x": 0, "y": top, "width": self._width, "height": height, "scale": scale}
        shot = self.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        return base64.b64decode(shot["data"])

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _read(self):
        while b"\0" not in self._unread:
            data = self._process.stdout.read1(2**20)
            assert data, "Chromium ended"
            self._unread += data
        text, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(text))
        return self._events[-1]


@contextlib.contextmanager
def browser():
    """Yield a `Tab`. Chromium talks on descriptors 3 and 4, which the shell makes of our pipes."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        with subprocess.Popen(
            [*shell, CHROMIUM, *_FLAGS, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as process:
            try:
                yield Tab(process)
            finally:
                os.killpg(process.pid, signal.SIGKILL)
