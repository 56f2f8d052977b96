"""Finds the Chromium that is installed, and starts it headless and quiet."""

import os
import shutil

DRAWN = "window.Bokeh?.documents[0]?.is_idle"
_NAMES = ("chromium", "chromium-browser", "google-chrome", "msedge")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def chromium_path():
    return os.environ.get("CRANKSCOPE_CHROMIUM") or next(filter(None, map(shutil.which, _NAMES)), None)


def launch(driver):
    return driver.chromium.launch(executable_path=chromium_path(), args=[*_QUIET, "--disable-gpu"])
