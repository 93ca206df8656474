"""Loaders for real data, and simulators."""

from ._bridge import simulate_bridge
from ._z24 import load_z24

__all__ = ["load_z24", "simulate_bridge"]
