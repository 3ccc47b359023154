"""All settings, read from ``UAVD_*`` environment variables."""

from uavd.settings.loading import load_settings, misspelt_flight_limits, setting_warnings
from uavd.settings.model import Settings

__all__ = ["Settings", "load_settings", "misspelt_flight_limits", "setting_warnings"]
