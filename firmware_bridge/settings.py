"""The base of each table in a site's file that describes a device, and the values that several share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Pin = Annotated[int, Field(ge=2, le=27, strict=True)]  # BCM numbers; 0 and 1 belong to the HAT's EEPROM
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")]
Topic = Annotated[str, Field(pattern=r"^[^#+\x00-\x1f]{1,200}$")]
Address = Annotated[int, Field(ge=0, le=65535, strict=True)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
