"""A headless Chromium, driven through its debugging pipe, for the report's tests and timings."""

import json
import os
import shutil
import subprocess
import tempfile
from itertools import count

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Browser:
    def __init__(self):
        self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        disabled = ["gpu", "quic", "background-networking", "component-update", "sync"]
        flags = [
            "--headless",
            "--no-first-run",
            *(f"--disable-{feature}" for feature in disabled),
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={self._profile.name}",
        ]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")  # Chromium's sandbox does not run as root.
        # Chromium reads commands from file descriptor 3, and answers on descriptor 4. The shell
        # connects those two to our pipes.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, CHROMIUM, *flags, "--remote-debugging-pipe"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._ids = count(1)
        self._unread = b""
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Page.enable")

    def _read(self):
        """Return Chromium's next message. Each is JSON, and ends with a zero byte."""
        while b"\0" not in self._unread:
            data = self._process.stdout.read1()
            if not data:
                raise EOFError("Chromium has ended.")
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def _send(self, method, **params):
        message = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        return message["id"]

    def call(self, method, **params):
        """Send a command of the DevTools protocol, and return its result."""
        message_id = self._send(method, **params)
        while True:
            reply = self._read()
            if reply.get("id") == message_id:
                return reply["result"]

    def run(self, script):
        """Return the value of the script's last expression, once any promise has settled."""
        reply = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        if "exceptionDetails" in reply:
            raise RuntimeError(reply["result"].get("description"))
        return reply["result"].get("value")

    def open(self, path, width=1280, height=900):
        """Load a report, and wait until it has drawn a game."""
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self._send("Page.navigate", url=path.absolute().as_uri())
        while self._read().get("method") != "Page.loadEventFired":
            pass
        self.run("shown.then(() => new Promise(requestAnimationFrame))")

    def follow(self, script):
        """Run a script that changes the report's address, and wait until the page has followed."""
        changed = "new Promise((done) => addEventListener('hashchange', done, {once: true}))"
        self.run(f"{{ const changed = {changed}; {script}; changed.then(() => shown) }}")

    def close(self):
        self._session = {}
        self._send("Browser.close")
        self._process.communicate(timeout=30)
        self._profile.cleanup()
