"""The page on the rig file keeps up with the schema."""

import re
from pathlib import Path

import pytest

from crankscope.reference.build import build_model
from crankscope.rig.load import RigSource, parse_rig
from crankscope.rig.messages import section_in
from crankscope.rig.schema import Rig

PAGE = (Path(__file__).parents[2] / "docs" / "rig-file.md").read_text(encoding="utf-8")
ON_OTHER_PAGES = ("balancer", "cam_lever", "imperfections")


@pytest.mark.parametrize("table", Rig.model_fields)
def test_every_key_is_on_the_page(table):
    section = section_in(Rig.model_fields[table].annotation)
    keys = section.model_fields if section and table not in ON_OTHER_PAGES else ()
    assert re.search(rf"`\[?{table}\b", PAGE)
    assert not [key for key in keys if f"`{key}`" not in PAGE]


def test_the_pages_linkage_works():
    text = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
    assert build_model(parse_rig(RigSource("page.toml", text))).pairs == ("O", "A", "B", "guide")
