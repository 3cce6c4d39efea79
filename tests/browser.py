"""Finding a real browser."""

import os
import shutil

import pytest


def chromium():
    """Its path. With none, a test is skipped, but fails in CI."""
    names = [os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install Chromium, or name a browser in CHROMIUM.")
    return found
