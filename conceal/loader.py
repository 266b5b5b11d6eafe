"""Imports a temporal or spatial method by its name."""

import importlib
from types import ModuleType

TEMPORAL = "temporal"
SPATIAL = "spatial"
DEFAULT_TEMPORAL = "atm"
DEFAULT_SPATIAL = "intra-mode"


def load(kind: str, name: str) -> ModuleType:
    return importlib.import_module(f"conceal.{kind}.{name.replace('-', '_')}")
