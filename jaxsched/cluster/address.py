"""Cluster addresses, and a quick knock on them: Ray itself retries a dead one for minutes."""

import ipaddress
import os
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from jaxsched.cluster import ClusterError

KNOCK_S = 4.0
_DEFAULT_PORTS = {"": 6379, "ray": 10001, "http": 80, "https": 443}
# A gRPC server answers this greeting and empty SETTINGS frame with a frame of the same type.
_SETTINGS = b"\x04"
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes(3) + _SETTINGS + bytes(5)
_WEB_GREETING = b"GET /api/version HTTP/1.0\r\n\r\n"


class Address(NamedTuple):
    scheme: str  # empty for the head's own port
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, web_port: int | None = None) -> "Address":
        """With `web_port`, a bare host is a dashboard, by default on that port."""
        try:
            parts = urlsplit(text if "://" in text else f"//{text}")
            if parts.hostname and parts.scheme in _DEFAULT_PORTS:
                if web_port and not parts.scheme:
                    return cls("http", parts.hostname, parts.port or web_port)
                return cls(parts.scheme, parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme])
        except ValueError:
            pass
        raise ClusterError(
            f"'{text}' is not a Ray address such as HOST:6379, ray://HOST:10001 or http://HOST:8265"
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}".removeprefix("://")

    @property
    def is_web(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def knock(self) -> None:
        """Raise `ClusterError` unless a server of the right kind answers here."""
        try:
            line = socket.create_connection((self.host, self.port), KNOCK_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ClusterError(
                f"cannot reach a Ray cluster at {self}: {cause}; check the address, "
                "and that the head node is running"
            ) from None
        with line:
            if self.scheme == "http" and not _answers(line, _WEB_GREETING).startswith(b"HTTP"):
                raise ClusterError(
                    f"cannot reach a Ray cluster at {self}: what listens there is not a Ray "
                    "dashboard, whose port is usually 8265"
                )
            encrypted = os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")
            if not (self.is_web or encrypted or _answers(line, _GREETING)[3:] == _SETTINGS):
                raise ClusterError(
                    f"cannot reach a Ray cluster at {self}: what listens there is not a Ray head; "
                    "the head's port is usually 6379, and the dashboard's is for `jaxsched submit`"
                )


def _answers(line: socket.socket, greeting: bytes) -> bytes:
    """The first four bytes of the reply, or nothing."""
    try:
        line.sendall(greeting)
        with line.makefile("rb") as reply:
            return reply.read(4)
    except OSError:
        return b""
