"""An endpoint that incidents, troubles and changes of state are delivered to, and how to log in to it."""

from __future__ import annotations

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, field_validator, model_validator

from monitord.config import addresses
from monitord.config.fields import ConfigPath, Name, Section
from monitord.config.problems import FieldError
from monitord.model.events import Notification, SharingNotice


def _without_colon(name: str) -> str:
    if ":" in name:
        raise ValueError("HTTP basic authentication allows no colon here; remove it")
    return name


UserName = Annotated[Name, AfterValidator(_without_colon)]


class Notify(Section):
    alertmanager: str | None = None
    webhook: str | None = None
    troubles: bool | None = None
    changes: bool | None = None
    token_file: ConfigPath | None = None
    username: UserName | None = None
    password_file: ConfigPath | None = None
    ca_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None

    @property
    def url(self) -> str:
        """The endpoint's key in the outbox. It may hold a secret."""
        return self.alertmanager or self.webhook or ""

    @property
    def name(self) -> str:
        """With only as much of the URL as is no secret."""
        return f"{'Alertmanager' if self.alertmanager else 'the webhook'} at {urlsplit(self.url).netloc}"

    @property
    def takes_troubles(self) -> bool:
        """A webhook must ask, as their bodies have another shape than an incident's."""
        return bool(self.alertmanager) if self.troubles is None else self.troubles

    @property
    def takes_changes(self) -> bool:
        """A webhook must ask, and then gets each. Alertmanager gets only pairs that turn to shared."""
        return bool(self.alertmanager) if self.changes is None else self.changes

    def takes(self, notification: Notification) -> bool:
        if notification.change:
            return self.takes_changes and bool(self.webhook)
        if isinstance(notification.notice, SharingNotice):
            return self.takes_changes and bool(self.alertmanager)
        return self.takes_troubles or not notification.notice

    @field_validator("alertmanager", "webhook")
    @classmethod
    def _http_url(cls, url: str) -> str:
        return addresses.checked_url(url, ("http", "https"), "token_file, or username and password_file")

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if len(self.given("alertmanager", "webhook")) != 1:
            raise ValueError("give either alertmanager or webhook; for both, make two entries")
        return self

    @model_validator(mode="after")
    def _usable_login(self) -> Self:
        self.require_together("username", "password_file")
        self.require_together("cert_file", "key_file")
        if self.token_file and self.username:
            raise FieldError("a request carries a token or a password, not both; remove one", "token_file")
        if self.cert_file and urlsplit(self.url).scheme != "https":
            raise FieldError("a client certificate needs TLS; use an https URL, or remove it", "cert_file")
        return self
