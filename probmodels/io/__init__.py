"""Tables in, and saved models in and out."""

from ._saving import load, save
from ._tables import read_table

__all__ = ["load", "read_table", "save"]
