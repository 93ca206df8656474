"""Tables in, and saved models in and out."""

from .saving.files import load, save
from .tables.reader import read_table

__all__ = ["load", "read_table", "save"]
