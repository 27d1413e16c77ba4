"""TLS from the keys `ca`, `cert` and `key` of a source."""

import ssl

from schemas.site import TomlTable


def tls_context(table: TomlTable, purpose: ssl.Purpose) -> ssl.SSLContext:
    """`ca` replaces the system's authorities. With it, a server asks for clients' certificates."""
    authority, certificate, key = (table.file(name) for name in ("ca", "cert", "key"))
    password = table.secret("key_password")
    try:
        context = ssl.create_default_context(purpose, cafile=authority)
    except ssl.SSLError:
        table.refuse("ca", f"{authority} holds no certificates in PEM form")
    if key and not certificate:
        table.refuse("key", "it goes with a certificate; give `cert` too")
    if certificate:
        try:
            context.load_cert_chain(certificate, key, lambda: password)
        except (ssl.SSLError, ValueError):
            cause = "it and its `key` must be a matching pair in PEM form"
            table.refuse("cert", f"{cause}, and a locked key needs its `key_password`")
    if authority:
        context.verify_mode = ssl.CERT_REQUIRED
    return context
