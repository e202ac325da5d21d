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
_SETTINGS = 4
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, _SETTINGS, 0, 0, 0, 0, 0])


class Address(NamedTuple):
    scheme: str  # empty for the head's own port
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        try:
            parts = urlsplit(text if "://" in text else f"//{text}")
            if parts.hostname and parts.scheme in _DEFAULT_PORTS:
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
            encrypted = os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")
            if not (self.is_web or encrypted or _speaks_grpc(line)):
                raise ClusterError(
                    f"cannot reach a Ray cluster at {self}: what listens there is not a Ray head; "
                    "the head's port is usually 6379, and the dashboard's is for `jaxsched submit`"
                )


def _speaks_grpc(line: socket.socket) -> bool:
    try:
        line.sendall(_GREETING)
        return line.makefile("rb").read(4)[3:] == bytes([_SETTINGS])
    except OSError:
        return False
