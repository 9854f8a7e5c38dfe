"""The sections of a site's file that no other package describes."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from edge.domain.fields import Currency, Id, Kw, Label, Model, Token, Url, Zone
from edge.domain.site import Machine, Preferences
from firmware_bridge.box import Pin, Wiring
from firmware_bridge.broker import Broker

DEFAULT_PORT = 8080


def _ntfy_url(value: str) -> str:
    if not re.fullmatch(r"(/[\w-]+)*/[\w-]{1,40}", urlsplit(value).path, re.ASCII) or "?" in value:
        raise ValueError("must end in a topic of up to 40 letters, digits, - and _: https://ntfy.sh/TOPIC")
    return value


def _lan_url(value: str) -> str:
    match = re.fullmatch(r"http://[a-z0-9.-]{1,200}:([0-9]{4,5})", url := value.lower().removesuffix("/"))
    if not match or not 1024 <= int(match[1]) <= 65535:
        raise ValueError(
            f"{value!r:.60} is not an address like http://192.168.1.20:8081, with a port from 1024"
        )
    return url


class SiteSettings(Model):
    id: Id
    name: Label | None = None
    timezone: Zone
    currency: Currency
    language: Literal["en", "sv"] = "en"
    fuse_kw: Annotated[Kw, Field(gt=0)] | None = None
    state_dir: Path = Path("/var/lib/laundry")


class MachineSettings(Machine):
    wiring: Wiring


class PlannerSettings(Preferences):
    time_limit_seconds: float = Field(default=10, ge=0.5, le=120)
    cbc_path: str | None = None


class WebSettings(Model):
    port: int = Field(default=DEFAULT_PORT, ge=0, le=65535)
    lan_url: Annotated[str, AfterValidator(_lan_url)] | None = None

    @model_validator(mode="after")
    def _has_two_ports(self) -> Self:
        if self.lan_url and urlsplit(self.lan_url).port == self.port:
            raise ValueError(f"lan_url needs a port of its own, since {self.port} is the room's screen")
        return self


class MqttSettings(Broker):
    home_assistant: bool = True


class RippleSettings(Model):
    pin: Pin
    active_high: bool = False
    kw: Kw


class MessageSettings(Model):
    ntfy: Annotated[Url, AfterValidator(_ntfy_url)] | None = None
    ntfy_token: Token | None = None
    webhook: Url | None = Field(default=None, repr=False)
