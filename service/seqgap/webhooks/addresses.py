"""The guard that keeps deliveries away from the server's own network."""

import socket
from collections.abc import Callable, Collection
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address, ip_network

Address = IPv4Address | IPv6Address
# From a host's name to its addresses. It may block, and raises OSError if there are none.
Resolver = Callable[[str], list[str]]

_GLOBAL_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")
# Reserved for protocols, though some releases of Python call parts of them global.
_RESERVED = (ip_network("192.0.0.0/24"), ip_network("2001::/23"))


def system_resolver(host: str) -> list[str]:
    found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(each[4][0]) for each in found))


def literal(host: str) -> Address | None:
    """The address that `host` spells, in any form that a resolver would take, such as `127.1`."""
    with suppress(ValueError):
        return ip_address(host)
    with suppress(OSError, ValueError):
        return IPv4Address(socket.inet_aton(host))
    return None


def is_public(address: Address) -> bool:
    """False for loopback, private, link-local, multicast and reserved addresses."""
    if isinstance(address, IPv6Address):
        # These forms carry an IPv4 address, which is where the packets end up.
        inner = address.ipv4_mapped or address.sixtofour
        if address in _NAT64:
            inner = IPv4Address(address.packed[-4:])
        if inner is not None:
            return is_public(inner)
        if address not in _GLOBAL_UNICAST:
            return False
    reserved = address.is_multicast or any(address in each for each in _RESERVED)
    return address.is_global and not reserved


def refusal(host: str) -> str:
    return (
        f"{host} is a loopback, private or link-local address; to allow it, start the server "
        f"with --webhook-allow {host}"
    )


class Guard:
    """Permits public addresses, and the names and addresses that the operator has `allowed`."""

    def __init__(self, allowed: Collection[str] = (), resolve: Resolver = system_resolver) -> None:
        self._allowed = {_plain(each) for each in allowed}
        self._resolve = resolve

    def refuses_on_sight(self, host: str) -> bool:
        """Whether `host` is refused whatever a resolver says. This looks nothing up."""
        if _plain(host).rpartition(".")[2] == "localhost":
            return not self._permitted(host, ["127.0.0.1", "::1"])
        address = literal(host)
        return address is not None and not self._permitted(host, [str(address)])

    def addresses(self, host: str) -> list[str]:
        """The permitted addresses of `host`. Connect to these, and never look it up again."""
        address = literal(host)
        return self._permitted(host, self._resolve(host) if address is None else [str(address)])

    def _permitted(self, host: str, addresses: list[str]) -> list[str]:
        return [
            each
            for each in addresses
            if self._allowed & {_plain(host), _plain(each)} or is_public(ip_address(each))
        ]


def _plain(host: str) -> str:
    """One spelling for each name or address."""
    host = host.strip("[]").rstrip(".").lower()
    return str(literal(host) or host)
