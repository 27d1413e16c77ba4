"""Who may ask what.

- With a token, every call of the API carries it in a header. There is no cookie, so no other
  site's request has it.
- Without one the server is on loopback, and answers only to loopback's names. Another site that
  points its own name at 127.0.0.1 (DNS rebinding) is refused by that name.
- Either way, a request that changes anything is JSON and not from another origin.
- Behind a proxy that signs people in, their names come in a header. It is believed only from the
  proxy's own addresses, and no act is taken without it.
"""

import hmac
import re
from dataclasses import dataclass, field
from ipaddress import ip_address, ip_network

from aiohttp import web

from hydraulics.errors import InputError
from workers.web.answers import ACT, RequestError

SHORTEST_TOKEN = 16
LOOPBACK = ("127.0.0.0/8", "::1")
PROBES = ("/healthz", "/readyz")

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_HOST = re.compile(r"\[(?P<six>[^\]]+)\](:\d+)?|(?P<name>[^:]+)(:\d+)?")


@dataclass(frozen=True)
class Listener:
    host: str = "127.0.0.1"
    port: int | None = None
    """None takes the usual port, or a free one if that is in use."""
    token: str | None = field(default=None, repr=False)
    user_header: str | None = None
    """In which a proxy names the person whom it has signed in."""
    proxies: tuple[str, ...] = LOOPBACK
    """The addresses or networks from which that header is believed."""

    def __post_init__(self) -> None:
        if self.user_header is not None and not re.fullmatch(r"[\w-]+", self.user_header, re.A):
            raise InputError(
                f"--user-header {self.user_header!r} is not a header's name, as X-Forwarded-User is"
            )
        for proxy in self.proxies:
            try:
                ip_network(proxy, strict=False)
            except ValueError:
                raise InputError(
                    f"--trusted-proxy {proxy!r} is not an address or a network, as 10.0.0.0/24 is"
                ) from None
        if self.token is None and not is_loopback(self.host):
            raise InputError(
                f"others can reach --host {self.host}, so it needs a token; set COTREE_WEB_TOKEN, "
                "for example to what `openssl rand -hex 16` prints"
            )
        if self.token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},}}", self.token):
            raise InputError(
                f"the token is to be {SHORTEST_TOKEN} or more ASCII characters without spaces, "
                "such as `openssl rand -hex 16` prints"
            )


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def admit(request: web.Request, token: str | None) -> None:
    """Raises a Refusal for a request that may not be answered."""
    if request.path in PROBES:
        return
    if token is None:
        _check_host(request)
    elif not _is_page(request):
        _check_token(request, token)
    if request.method not in ("GET", "HEAD"):
        _check_origin(request)


def user_of(request: web.Request, listener: Listener) -> str | None:
    """Whom the proxy has signed in. Where there is one, nobody else may act."""
    if listener.user_header is None:
        return None
    peer = ip_address(request.remote or "0.0.0.0")
    trusted = any(peer in ip_network(proxy, strict=False) for proxy in listener.proxies)
    # A proxy that adds its header to the client's, and does not replace it, gives two.
    names = request.headers.getall(listener.user_header, [])
    if trusted and len(names) == 1 and names[0].strip():
        return names[0].strip()
    if (request.match_info.route.name or "").startswith(ACT):
        cause = f"did not send one {listener.user_header}" if trusted else f"is not at {peer}"
        raise RequestError(403, f"only those whom the proxy signs in may act, and it {cause}")
    return None


def _is_page(request: web.Request) -> bool:
    """The page's own files hold no data, and are needed to ask for the token."""
    return request.match_info.route.name in ("page", "static")


def _check_host(request: web.Request) -> None:
    host = _HOST.fullmatch(request.headers.get("Host", ""))
    if not host or not is_loopback(host["six"] or host["name"]):
        raise RequestError(
            403, "without a token this server answers only as localhost or 127.0.0.1"
        )


def _check_token(request: web.Request, token: str) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not given.isascii() or not hmac.compare_digest(given, token):
        raise RequestError(401, "send the server's token as `Authorization: Bearer TOKEN`")


def _check_origin(request: web.Request) -> None:
    """Browsers say where a request is from. Other clients say nothing, and are no site."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    ours = (None, f"http://{request.host}", f"https://{request.host}")
    if (site != "same-origin") if site else (origin not in ours):
        raise RequestError(403, "another site may not change anything here")
    if request.content_type != "application/json":
        raise RequestError(415, "send JSON, with `Content-Type: application/json`")
