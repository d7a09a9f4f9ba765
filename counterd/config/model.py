"""The whole configuration."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, model_validator

from counterd.config.channel import ChannelSettings
from counterd.plugins import InstrumentSettings
from counterd.settings import Duration, Port, Settings

MAX_INSTRUMENTS = 128
MAX_CHANNELS = 256
_NAME = re.compile(r"\w[\w-]{0,63}")
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _name(text: str) -> str:
    if not _NAME.fullmatch(text):
        raise ValueError("a name goes into topics: use up to 64 letters, digits, - and _")
    return text


def _prefix(text: str) -> str:
    text = text.rstrip("/")
    if not text.isprintable() or not re.fullmatch(r"[^$+#][^+#]{0,255}", text):
        raise ValueError("write a topic of up to 256 characters without +, # or a leading $")
    return text


def _tls(value: object) -> object:
    switch = _SWITCH.get(value.lower(), value) if isinstance(value, str) else value
    if isinstance(switch, bool):
        return {} if switch else None
    return value


def _listen(text: str) -> str:
    match = re.fullmatch(r"(?:(\[[\da-fA-F:]+\]|[\w.-]+):)?(\d{1,5})", text)
    if match is None or int(match[2]) > 65535:
        raise ValueError('write host:port, such as "127.0.0.1:8080"')
    return f"{match[1] or '127.0.0.1'}:{match[2]}"


Name = Annotated[str, AfterValidator(_name)]


class TlsSettings(Settings):
    """The files of a TLS connection."""

    ca_file: Path | None = Field(None, description="Left out, the system's authorities.")
    cert_file: Path | None = Field(None, description="A client certificate.")
    key_file: Path | None = None


class BrokerSettings(Settings):
    """How to reach a broker."""

    host: str = Field("localhost", min_length=1, max_length=253)
    port: Port | None = Field(None, description="Left out, 1883, or 8883 with TLS.")
    username: str | None = None
    password_file: Path | None = Field(None, description="Read at every connection.")
    tls: Annotated[TlsSettings | None, BeforeValidator(_tls)] = None

    @model_validator(mode="after")
    def _password_has_user(self) -> Self:
        if self.password_file is not None and self.username is None:
            raise ValueError("password_file needs a username")
        return self

    @property
    def tcp_port(self) -> int:
        return self.port or (1883 if self.tls is None else 8883)


class MqttSettings(BrokerSettings):
    """The broker, and what is published on it."""

    prefix: Annotated[str, AfterValidator(_prefix)] | None = Field(
        None, description="Left out, counterd/<name>."
    )
    interval_s: Duration = Field(1.0, ge=0.05, le=3600, description="Time between publications.")
    embedded: bool = Field(False, description="Run a broker inside the daemon, at host and port.")
    commands: bool = Field(False, description="Obey commands that arrive over MQTT.")

    @model_validator(mode="after")
    def _embedded_is_plain(self) -> Self:
        if self.embedded and (self.tls is not None or self.username is not None):
            raise ValueError("the embedded broker has no TLS or passwords; use mosquitto for those")
        return self


class StorageSettings(Settings):
    """Where the archive is, how often it is written and what it keeps."""

    path: Path = Field(description="A folder.")
    flush_s: Duration = Field(1.0, ge=0.02, le=3600, description="The most a power cut may lose.")
    checkpoint_s: Duration = Field(7200.0, description="Time between checkpoints.")
    max_age: Duration | None = Field(None, description="Delete readings older than this.")
    max_size: ByteSize | None = Field(None, ge=1_000_000, description="Such as 20GB.")


class WebSettings(Settings):
    """Where the web page is served."""

    listen: Annotated[str, AfterValidator(_listen)] = "127.0.0.1:8080"

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class HatSettings(Settings):
    """A three-cornered hat: three channels that compare three clocks in pairs."""

    channels: tuple[Name, Name, Name] = Field(description="A against B, A against C, B against C.")
    clocks: tuple[Name, Name, Name] = Field(description="Names for A, B and C.")


class Config(Settings):
    """The whole of a daemon's YAML file."""

    name: Name = Field("lab", description="Tells this daemon from others on the broker.")
    mqtt: MqttSettings = MqttSettings.model_construct()
    storage: StorageSettings | None = None
    web: WebSettings | None = None
    instruments: dict[Name, InstrumentSettings] = Field(min_length=1, max_length=MAX_INSTRUMENTS)
    channels: dict[Name, ChannelSettings] = Field(default_factory=dict, max_length=MAX_CHANNELS)
    hats: dict[Name, HatSettings] = Field(default_factory=dict, max_length=MAX_CHANNELS // 3)

    @property
    def prefix(self) -> str:
        return self.mqtt.prefix or f"counterd/{self.name}"
