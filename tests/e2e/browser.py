"""Headless Chromium, kept from every host but this one."""

import os
import shutil
import subprocess

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")


def render(url, folder, *flags):
    """The finished process, whose output is the page's DOM. Its profile goes into `folder`."""
    return subprocess.run(
        ["chromium", "--headless", "--disable-gpu", "--no-first-run", "--disable-sync",
         "--disable-quic", "--disable-background-networking", "--disable-component-update",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
         f"--user-data-dir={folder / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0),
         *flags, "--dump-dom", url],
        capture_output=True, text=True, check=True, timeout=100)
