"""Gives each scenario a stand for the board that `--board` names."""

import pytest

from crankscope.cli.connect import port_of
from crankscope.compiler.tables import compile_tables
from crankscope.link.flash import flash
from crankscope.link.session import Link
from crankscope.simulation.boards import open_board
from hil.stand import RIG, Stand


@pytest.fixture(scope="session")
def flashed_image(request, tmp_path_factory):
    """Flashing the emulated board is slow, so it is done once and each scenario gets a copy."""
    if request.config.getoption("--board") != "emulated":
        return None
    request.getfixturevalue("pico_image")
    path = tmp_path_factory.mktemp("flashed") / "board.img"
    with open_board("emulated", RIG, flash_path=path) as board:
        flash(board.url, compile_tables(RIG).data, patience_s=board.patience_s)
        with Link(board.url, patience_s=board.patience_s) as link:
            assert link.hello().state == "ready"
    return path


@pytest.fixture
def stand(request, flashed_image, tmp_path):
    option = request.config.getoption
    return Stand(port_of(option("--board")), option("--self-test"), flashed_image, tmp_path)
