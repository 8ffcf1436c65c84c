"""The certificate authorities (CAs) that the two Kafka clients trust.

Each client has its own OpenSSL, which looks for the system's CAs in its own place. So both are given the same
CAs explicitly.
"""

import ssl
from pathlib import Path

from stream_app.settings import Settings

# The systems' CA bundles. Python may miss them: conda has its own, and python.org's macOS build has none.
SYSTEM_BUNDLES = (
    "/etc/pki/tls/certs/ca-bundle.crt",  # Red Hat
    "/etc/ssl/ca-bundle.pem",  # SUSE
    "/etc/ssl/certs/ca-certificates.crt",  # Debian
    "/etc/ssl/cert.pem",  # Alpine, macOS
)


def _authorities(settings: Settings) -> tuple[list[str], str | None]:
    """The trusted CAs, as PEM files and an OpenSSL folder. SSL_CERT_FILE and SSL_CERT_DIR are honoured."""
    if settings.tls_ca:
        return [settings.tls_ca], None
    pythons = ssl.get_default_verify_paths()
    system = next((path for path in SYSTEM_BUNDLES if Path(path).is_file()), None)
    files = {str(Path(path).resolve()) for path in (pythons.cafile, system) if path}
    return sorted(files), pythons.capath


def librdkafka_options(settings: Settings) -> dict[str, str | None]:
    options = {"ssl.certificate.location": settings.tls_cert, "ssl.key.location": settings.tls_key}
    if settings.tls_ca:
        return options | {"ssl.ca.location": settings.tls_ca}
    files, folder = _authorities(settings)
    joined = "\n".join(Path(path).read_text("ascii", "ignore") for path in files)
    return options | {"ssl.ca.location": folder, "ssl.ca.pem": joined or None}


def context(settings: Settings) -> ssl.SSLContext:
    """For aiokafka. It checks the chain and the host's name, as librdkafka does.

    From Python 3.13, `create_default_context` also refuses an authority whose certificate states no key
    usage, which `openssl req -x509` leaves out.
    """
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    files, folder = _authorities(settings)
    for path in files:
        made.load_verify_locations(path)
    if folder:
        made.load_verify_locations(capath=folder)
    if settings.tls_cert:
        made.load_cert_chain(settings.tls_cert, settings.tls_key)
    return made
