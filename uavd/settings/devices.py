"""Settings of the device file."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field
from pydantic_settings import NoDecode

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class DeviceSettings(BaseModel):
    devices_file: Path | None = None
    devices_columns: str | None = None
    devices_crs: str | None = None
    origin: Annotated[tuple[Latitude, Longitude] | None, NoDecode] = None
    default_activation: float = Field(0.1, ge=0, le=1)
