"""The `kafka` settings."""

import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, model_validator

from connectors.errors import InputError


def _joined(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _addresses(text: str) -> str:
    for address in text.split(","):
        match = re.fullmatch(r"(\[[\da-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?", address.strip())
        if not match or int(match[2] or 0) > 65535:
            raise ValueError("must be host:port, or several with commas between")
    return text.replace(" ", "")


TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,200}$")]


class Topics(NamedTuple):
    readings: str
    events: str
    nowcasts: str
    plans: str
    cycles: str
    rejected: str


class KafkaSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True)

    bootstrap_servers: Annotated[str, BeforeValidator(_joined), AfterValidator(_addresses)] = "localhost:9092"
    """Brokers, as `host:port` with commas between."""
    topic_prefix: TopicName | None = None
    """What the topics' names start with. By default `twin.<site>`."""
    readings_topic: TopicName | None = None
    """An existing topic to take readings from, in place of `<prefix>.readings`."""
    events_topic: TopicName | None = None
    """Likewise for `<prefix>.events`."""
    group_id: TopicName | None = None
    """The consumer group, which also decides which instance of a site may publish. By default the prefix."""
    start_from: Literal["earliest", "latest"] = "earliest"
    """Where a new store starts reading."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """As in Kafka's own clients."""
    ssl_cafile: Path | None = None
    """The certificate authority to trust, as PEM. By default the system's."""
    ssl_certfile: Path | None = None
    """A client certificate, as PEM."""
    ssl_keyfile: Path | None = None
    """Its key, not encrypted."""
    sasl_mechanism: Literal["SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN"] = "SCRAM-SHA-512"
    """Used with the `SASL_` protocols."""
    sasl_username: str | None = None
    """Likewise."""
    sasl_password: SecretStr | None = None
    """Taken only from the variable `TWIN_KAFKA__SASL_PASSWORD`."""
    sasl_password_file: Path | None = None
    """A file that holds the password, read again at each connection."""

    @model_validator(mode="after")
    def _has_credentials(self) -> Self:
        has_password = self.sasl_password or self.sasl_password_file
        if self.security_protocol.startswith("SASL") and not (self.sasl_username and has_password):
            raise ValueError("SASL needs sasl_username, and sasl_password_file or TWIN_KAFKA__SASL_PASSWORD")
        if has_password and not self.security_protocol.startswith("SASL"):
            raise ValueError("a password is given, but security_protocol is not SASL_SSL or SASL_PLAINTEXT")
        if (self.ssl_cafile or self.ssl_certfile) and not self.security_protocol.endswith("SSL"):
            raise ValueError("a certificate is given, but security_protocol is not SSL or SASL_SSL")
        return self

    def prefix(self, site: str) -> str:
        return self.topic_prefix or f"twin.{site}"

    def topics(self, site: str) -> Topics:
        topics = Topics(*(f"{self.prefix(site)}.{name}" for name in Topics._fields))
        return topics._replace(
            readings=self.readings_topic or topics.readings, events=self.events_topic or topics.events
        )

    def client_options(self) -> dict[str, Any]:
        """What every kind of client needs to reach the brokers."""
        options: dict[str, Any] = {
            "bootstrap_servers": self.bootstrap_servers.split(","),
            "security_protocol": self.security_protocol,
        }
        if self.security_protocol.endswith("SSL"):
            options["ssl_context"] = self._tls()
        if self.security_protocol.startswith("SASL"):
            options |= {
                "sasl_mechanism": self.sasl_mechanism,
                "sasl_plain_username": self.sasl_username,
                "sasl_plain_password": self._password(),
            }
        return options

    def _tls(self) -> ssl.SSLContext:
        path = self.ssl_cafile
        try:
            context = ssl.create_default_context(cafile=path)
            if path := self.ssl_certfile:
                context.load_cert_chain(path, self.ssl_keyfile, password="")
        except OSError as error:
            raise InputError(f"it can't be loaded for TLS ({error.strerror})", path) from error
        return context

    def _password(self) -> str:
        if self.sasl_password_file is None:
            return self.sasl_password.get_secret_value() if self.sasl_password else ""
        try:
            return self.sasl_password_file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "not UTF-8 text"
            raise InputError(f"the password can't be read ({cause})", self.sasl_password_file) from None
