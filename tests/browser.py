"""Open a local page in headless Chromium, run JavaScript in it, or photograph it."""

import html
import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FLAGS = [
    "--headless",
    "--no-sandbox",  # Chromium refuses to run as root with its sandbox on.
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-default-apps",
    "--disable-extensions",
    "--disable-sync",
    "--no-first-run",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--hide-scrollbars",
]

WATCH = """<script>
window.pageErrors = [];
addEventListener("error", e => pageErrors.push(e.message || "cannot load " + e.target.tagName),
                 true);
addEventListener("unhandledrejection", e => pageErrors.push(String(e.reason)));
addEventListener("securitypolicyviolation", e => pageErrors.push("blocked " + e.blockedURI));
console.error = (...parts) => pageErrors.push(parts.join(" "));
</script>"""

DRIVE = """<script>
addEventListener("load", async () => {
  const $ = s => document.querySelector(s), $$ = s => [...document.querySelectorAll(s)];
  const wait = ms => new Promise(done => setTimeout(done, ms));
  const click = s => $(s).click();
  const set = (s, value) => {
    $(s).value = value;
    for (const kind of ["input", "change"]) $(s).dispatchEvent(new Event(kind, {bubbles: true}));
  };
  let value = null;
  try { value = await (async () => { SCRIPT\n })() ?? null; }
  catch (error) { pageErrors.push("test script: " + error); }
  document.documentElement.dataset.outcome = JSON.stringify({value, errors: pageErrors});
});
</script>"""


@dataclass
class Outcome:
    value: Any
    errors: list[str]


def run(chromium, page, script, *, wait_ms=10_000, size=(1200, 900)):
    """Run `script` once `page` has loaded; give what it returns and the page's errors.

    The script is the body of an async function, with `$(selector)`, `$$(selector)`,
    `click(selector)`, `set(selector, value)` and `await wait(ms)`. Time is virtual:
    timers fire at once, up to `wait_ms` in all, but animation frames may never come.
    """
    dom = _open(chromium, page, script, wait_ms, size, "--dump-dom")
    found = re.search(r'<html[^>]*? data-outcome="([^"]*)"', dom)
    assert found, "the script did not finish: a syntax error, or it waits longer than wait_ms"
    return Outcome(**json.loads(html.unescape(found[1])))


def screenshot(chromium, page, picture, script="", *, wait_ms=10_000, size=(1200, 900)):
    """Save the top `size` pixels of `page` as a PNG file, after running `script`."""
    picture = Path(picture).resolve()
    _open(chromium, page, script, wait_ms, size, f"--screenshot={picture}")
    return picture


def _open(chromium, page, script, wait_ms, size, action):
    source = Path(page).read_text(encoding="utf-8")
    source = source.replace("<head>", "<head>" + WATCH, 1)
    drive = DRIVE.replace("SCRIPT", script.replace("</", "<\\/"))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, "page.html")
        # The mark keeps the encoding known though the watcher comes before the charset.
        copy.write_text(source + drive, encoding="utf-8-sig")
        command = [
            str(chromium),
            *FLAGS,
            f"--user-data-dir={folder}/profile",
            f"--window-size={size[0]},{size[1]}",
            f"--virtual-time-budget={wait_ms}",
            action,
            copy.as_uri(),
        ]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout
