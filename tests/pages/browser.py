"""Chromium and Firefox, driven with a real keyboard and mouse, each through its own protocol.

They open only local files. Their background networking is off, and they look up no names.
"""

import base64
import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import time

# Each key's code for Chromium, and its character in WebDriver.
KEYS = {"Tab": (9, "\ue004"), "Enter": (13, "\ue006"), "Escape": (27, "\ue00c"),
        "End": (35, "\ue010"), "Home": (36, "\ue011"), "ArrowLeft": (37, "\ue012"),
        "ArrowUp": (38, "\ue013"), "ArrowRight": (39, "\ue014"), "ArrowDown": (40, "\ue015"),
        "Backspace": (8, "\ue003")}
HEIGHT = 900


class Browser:
    def wait_for(self, expression):
        deadline = time.monotonic() + 100
        while not self.evaluate(f"Boolean({expression})"):
            assert time.monotonic() < deadline, f"waited in vain for {expression}"
            time.sleep(0.02)

    def evaluate(self, expression):
        """Its value, once the page has drawn what is due."""
        return json.loads(self.run(
            "new Promise(requestAnimationFrame).then(async () => "
            f"JSON.stringify(await ({expression}) ?? null))"))

    def close(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def start(self, command, folder, **options):
        self.process = subprocess.Popen(
            command, env={"PATH": os.environ["PATH"], "HOME": str(folder), "TMPDIR": str(folder)},
            stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            start_new_session=True, **options)


class Chromium(Browser):
    """The DevTools protocol, on descriptors 3 and 4."""

    program = shutil.which("chromium")

    def __init__(self, folder):
        ours, theirs = socket.socketpair()
        high = fcntl.fcntl(theirs, fcntl.F_DUPFD_CLOEXEC, 10)
        self.start(
            [self.program, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
             "--disable-background-networking", "--disable-component-update", "--disable-sync",
             "--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe",
             f"--user-data-dir={folder}", *(["--no-sandbox"] if os.geteuid() == 0 else []),
             "about:blank"],
            folder, close_fds=False, preexec_fn=lambda: [os.dup2(high, end) for end in (3, 4)])
        os.close(high)
        theirs.close()
        self.socket, self.unread, self.session = ours, b"", {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)

    def close(self):
        super().close()
        self.socket.close()

    def call(self, method, **parameters):
        request = {"id": 1, "method": method, "params": parameters, **self.session}
        self.socket.sendall(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self.unread:
                more = self.socket.recv(1 << 20)
                assert more, "Chromium has ended"
                self.unread += more
            message, self.unread = self.unread.split(b"\0", 1)
            reply = json.loads(message)
            if "id" in reply:
                assert "error" not in reply, reply
                return reply["result"]

    def open(self, file):
        self.call("Page.navigate", url=file.as_uri())
        self.wait_for('document.readyState === "complete"')

    def run(self, promise):
        reply = self.call("Runtime.evaluate", expression=promise, awaitPromise=True)
        assert "exceptionDetails" not in reply, reply["result"]
        return reply["result"]["value"]

    def resize(self, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=HEIGHT,
                  deviceScaleFactor=1, mobile=False)

    def set_dark(self, is_dark):
        self.call("Emulation.setEmulatedMedia", features=[
            {"name": "prefers-color-scheme", "value": "dark" if is_dark else "light"}])

    def press(self, *keys):
        for key in keys:
            text = "\r" if key == "Enter" else "" if key in KEYS else key
            for kind in "keyDown", "keyUp":
                self.call("Input.dispatchKeyEvent", type=kind, key=key, text=text,
                          windowsVirtualKeyCode=KEYS.get(key, [0])[0])

    def mouse(self, x, y, clicks=False):
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        for kind in ("mousePressed", "mouseReleased") if clicks else ():
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def screenshot(self):
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        return base64.b64decode(self.call(
            "Page.captureScreenshot", captureBeyondViewport=True, clip=size | {"scale": 1})["data"])


class Firefox(Browser):
    """Marionette, on a loopback port that Firefox chooses."""

    program = shutil.which("firefox-esr") or shutil.which("firefox")
    PREFERENCES = {
        "marionette.port": 0, "focusmanager.testmode": True, "network.dns.disabled": True,
        "network.trr.mode": 5, "network.proxy.type": 0, "browser.region.update.enabled": False,
        "network.captive-portal-service.enabled": False, "extensions.update.enabled": False,
        "network.connectivity-service.enabled": False, "app.normandy.enabled": False,
        "datareporting.policy.dataSubmissionEnabled": False, "dom.push.connection.enabled": False,
    }

    def __init__(self, folder):
        (folder / "user.js").write_text("".join(
            f'user_pref("{name}", {json.dumps(value)});\n'
            for name, value in self.PREFERENCES.items()))
        # The colour scheme is a preference, which takes system access to change.
        self.start([self.program, "--headless", "--no-remote", "--profile", folder, "--marionette",
                    "--remote-allow-system-access"], folder)
        port = folder / "MarionetteActivePort"
        while not (port.exists() and port.read_text()):
            assert self.process.poll() is None, "Firefox has ended"
            time.sleep(0.05)
        with socket.create_connection(("127.0.0.1", int(port.read_text()))) as connection:
            self.stream = connection.makefile("rwb")
        self.receive()
        self.call("WebDriver:NewSession")

    def close(self):
        super().close()
        self.stream.close()

    def receive(self):
        length = b""
        while (digit := self.stream.read(1)).isdigit():
            length += digit
        return json.loads(self.stream.read(int(length)))

    def call(self, method, **parameters):
        request = json.dumps([0, 1, method, parameters]).encode()
        self.stream.write(b"%d:%s" % (len(request), request))
        self.stream.flush()
        _, _, error, result = self.receive()
        assert not error, error["message"]
        return result

    def open(self, file):
        self.call("WebDriver:Navigate", url=file.as_uri())

    def run(self, promise):
        return self.call("WebDriver:ExecuteScript", script=f"return {promise}")["value"]

    def resize(self, width):
        self.call("WebDriver:SetWindowRect", width=width, height=HEIGHT + 100)

    def set_dark(self, is_dark):
        self.call("Marionette:SetContext", value="chrome")
        self.run('Services.prefs.setIntPref("layout.css.prefers-color-scheme.content-override", '
                 f"{0 if is_dark else 1})")
        self.call("Marionette:SetContext", value="content")
        self.wait_for(f'matchMedia("(prefers-color-scheme: dark)").matches == {int(is_dark)}')

    def act(self, device, actions):
        self.call("WebDriver:PerformActions",
                  actions=[{"type": device, "id": device, "actions": actions}])

    def press(self, *keys):
        self.act("key", [{"type": kind, "value": KEYS.get(key, [0, key])[1]}
                         for key in keys for kind in ("keyDown", "keyUp")])

    def mouse(self, x, y, clicks=False):
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp") if clicks]
        self.act("pointer", [{"type": "pointerMove", "x": int(x), "y": int(y)}, *presses])

    def screenshot(self):
        return base64.b64decode(self.call("WebDriver:TakeScreenshot", full=True)["value"])
