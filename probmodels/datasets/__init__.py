"""Loaders for real data, and simulators."""

from ._bridge import simulate_bridge
from ._gardner import fetch_gnat_piper
from ._wing import simulate_wing
from ._z24 import load_z24

__all__ = ["fetch_gnat_piper", "load_z24", "simulate_bridge", "simulate_wing"]
