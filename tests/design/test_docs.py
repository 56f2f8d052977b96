"""The pages on balancing and on the papers name only what exists, and every key."""

import dataclasses
import pkgutil
import re
from pathlib import Path

from crankscope.design.balance import Balance
from crankscope.rig.balancer import Balancer
from crankscope.rig.cam_lever import CamLever

DOCS = Path(__file__).parents[2] / "docs"


def test_every_function_in_the_table_of_papers_exists():
    names = re.findall(r"`([a-z_]+\.[A-Za-z_.]+)`", (DOCS / "papers.md").read_text(encoding="utf-8"))
    names = [name for name in names if not name.startswith("crankscope")]
    assert len(names) > 30
    for name in names:
        package = "crankscope" if name.startswith("design.") else "crankscope.reference"
        assert pkgutil.resolve_name(f"{package}.{name}")


def test_every_key_is_documented():
    page = (DOCS / "balancing.md").read_text(encoding="utf-8")
    keys = [
        *Balancer.model_fields,
        *CamLever.model_fields,
        *(field.name for field in dataclasses.fields(Balance)),
    ]
    assert [key for key in keys if f"`{key}`" not in page] == []
