"""How cotree and an OPC UA server know each other."""

from pathlib import Path

from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from schemas.site import TomlTable
from workers.connect.outlet import SourceError

POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


class Security:
    """With a policy, messages are signed and encrypted, and only `server_cert` is talked to."""

    def __init__(self, table: TomlTable) -> None:
        self._username, self._password = table.secret("username"), table.secret("password")
        table.secrets[:] = [self._password]
        self._policy = table.choice("security", POLICIES)
        self._files = {key: table.file(key) for key in ("cert", "key", "server_cert")}
        self._key_password = table.secret("key_password")
        for key, file in self._files.items():
            if self._policy and not file:
                table.refuse(key, "`security` needs the files `cert`, `key` and `server_cert`")
            if file and not self._policy:
                table.refuse(key, f'it goes with a policy, as in security = "{POLICIES[0]}"')

    async def apply(self, client: Client) -> None:
        if self._username:
            client.set_user(self._username)
            client.set_password(self._password)
        endpoints = await client.connect_and_get_server_endpoints()
        offered = {
            (one.SecurityPolicyUri or "").rpartition("#")[2].replace("_", ""): one
            for one in endpoints
        }
        if (endpoint := offered.get(self._policy or "None")) is None:
            raise SourceError(
                f"set `security` to a policy that the server has: {', '.join(offered)}"
            )
        if not self._policy:
            return
        own, key, server = (self._properties(file) for file in self._files.values() if file)
        try:
            certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            [client.application_uri, *_] = names.value.get_values_for_type(
                x509.UniformResourceIdentifier
            )
            trusted = await uacrypto.load_certificate(server.path_or_content, server.extension)
            policy = getattr(security_policies, f"SecurityPolicy{self._policy}")
            await client.set_security(policy, own, key, server_certificate=server)
        except (ValueError, TypeError, x509.ExtensionNotFound) as error:
            raise SourceError(
                "`cert`, `key` and `server_cert` must be PEM or DER, and `cert` must have a URI "
                f"among its alternative names ({error})"
            ) from None
        if not (endpoint.ServerCertificate or b"").startswith(trusted.public_bytes(Encoding.DER)):
            raise SourceError("the server's certificate is not the one in `server_cert`")

    def explained(self, error: UaStatusCodeError) -> str:
        name = type(error).__name__
        if "User" in name or "Identity" in name:
            return f"the server refuses the login ({name}); check `username` and `password`"
        if "Certificate" in name or "Security" in name:
            return f"the server refuses the connection ({name}); have it trust `cert`"
        return str(error)

    def _properties(self, file: Path) -> uacrypto.CertProperties:
        form = "pem" if b"-----BEGIN" in file.read_bytes() else "der"
        return uacrypto.CertProperties(file, form, self._key_password or None)
