"""The site's own certificate and key, as PEM files that something else renews."""

import logging
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from edge.domain.errors import BadInput
from edge.domain.time import Instant

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Certificate:
    chain: Path
    key: Path

    def context(self) -> ssl.SSLContext:
        def refuse_passphrase() -> str:
            raise BadInput(f"web.key: {self.key} has a passphrase, which nobody is there to type; remove it")

        for name, path, mark in (
            ("certificate", self.chain, "CERTIFICATE"),
            ("key", self.key, "PRIVATE KEY"),
        ):
            try:
                with path.open("rb") as file:
                    if f"{mark}-----".encode() not in file.read(1_000_000):
                        raise BadInput(f"web.{name}: {path} is not a PEM file with BEGIN {mark} in it")
            except OSError as error:
                raise BadInput(f"web.{name}: {path} cannot be read: {error.strerror}") from None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.chain, self.key, refuse_passphrase)
        except OSError as error:
            reason = getattr(error, "reason", None) or "a file is damaged"
            if reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise BadInput(f"web.key: {self.key} is not the key of {self.chain}") from None
            raise BadInput(f"web.certificate: {self.chain} and its key cannot be used: {reason}") from None
        return context

    def expiry(self, host: str) -> Instant:
        """Connects in memory like a phone that trusts the issuer, and raises if it would refuse."""
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        server = self.context().wrap_bio(up, down, server_side=True)
        trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trusting.load_verify_locations(self.chain)
        trusting.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        trusting.hostname_checks_common_name = False
        phone = trusting.wrap_bio(down, up, server_hostname=host)
        try:
            for side in (phone, server) * 3:
                with suppress(ssl.SSLWantReadError):
                    side.do_handshake()
        except ssl.SSLCertVerificationError as error:
            raise BadInput(f"web.certificate: phones refuse {self.chain}: {error.verify_message}") from None
        return int(ssl.cert_time_to_seconds(str((phone.getpeercert() or {})["notAfter"])))


class Renewing:
    """Reads the files again when they change. While they cannot be used, the last good pair stays."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._context: ssl.SSLContext | None = None
        self._seen: object = None

    def context(self) -> ssl.SSLContext | None:
        seen = [_version(path) for path in (self._certificate.chain, self._certificate.key)]
        # A folder that is opened to the service changes no file, so with no context every call tries.
        if seen != self._seen or not self._context:
            try:
                self._context = self._certificate.context()
                log.info("Phones get the certificate in %s", self._certificate.chain)
            except BadInput as error:
                if seen != self._seen:
                    log.error(
                        "%s. %s", error, "The last one stays" if self._context else "Phones are shut out"
                    )
            self._seen = seen
        return self._context


def _version(path: Path) -> tuple[int, int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_ctime_ns, facts.st_size
