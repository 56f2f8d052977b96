"""Options that tests/ and hil/ share."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long tests")
    parser.addoption("--board", default="virtual", help="hil's board: virtual, emulated, or a serial port")
    parser.addoption("--self-test", action="store_true", help="let the emulated board make its own signal")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if "slow" in item.keywords:
                item.add_marker(pytest.mark.skip(reason="a long run: pass --slow"))
