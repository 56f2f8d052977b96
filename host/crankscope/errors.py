"""The errors that a user can mend. The command line prints them with no traceback and exits with code 2."""

import importlib
from types import ModuleType


class CrankscopeError(Exception):
    """Bad input or no board. The message names the cause and the mend."""


class RigError(CrankscopeError):
    """A rig file is wrong, or describes a machine that cannot work."""


class BoardError(CrankscopeError):
    """A board cannot be reached, or is not ready."""


class RecordingError(CrankscopeError):
    """A recording cannot be read or written."""


class MissingExtraError(CrankscopeError):
    """A feature needs an optional dependency that is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.split('.')[0]}, which the '{extra}' extra brings. "
            f'In the Crankscope folder, run: pip install ".[{extra}]"'
        ) from error
