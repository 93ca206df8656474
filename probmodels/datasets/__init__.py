"""Loaders for real data, and simulators."""

from ._bridge import simulate_bridge
from ._cracked_storeys import simulate_cracked_storeys
from ._gardner import fetch_gnat_piper, fetch_shear_buildings
from ._shear_buildings import PAPER_BUILDINGS, Population, ShearBuilding, simulate_shear_buildings
from ._weather import simulate_bridge_in_weather
from ._wing import simulate_wing
from ._z24 import load_z24

__all__ = [
    "PAPER_BUILDINGS",
    "Population",
    "ShearBuilding",
    "fetch_gnat_piper",
    "fetch_shear_buildings",
    "load_z24",
    "simulate_bridge",
    "simulate_bridge_in_weather",
    "simulate_cracked_storeys",
    "simulate_shear_buildings",
    "simulate_wing",
]
