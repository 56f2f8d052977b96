"""What every table of a rig file has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of a rig file: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
