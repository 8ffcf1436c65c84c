"""librdkafka and aiokafka trust the same authorities, on every version of Python."""

import asyncio
import shutil
import ssl
import subprocess

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaConnectionError

from deploy.local import throwaway
from deploy.local.servers import HOST, Kafka
from detector.errors import StscoreError
from stream_app import kafka, tls
from stream_app.settings import Settings


class PrivatelySignedKafka(Kafka):
    """Its authorities are made as most guides say. They lack the key usage that RFC 5280 asks for."""

    def make_certificate(self):
        (self.folder / "middle.ext").write_text("basicConstraints=CA:TRUE")
        (self.folder / "broker.ext").write_text(f"subjectAltName=IP:{HOST}")
        new = "req -newkey rsa:2048 -nodes -subj /CN={0} -keyout {0}.key -out {0}.pem"
        sign = (
            "x509 -req -in {0}.pem -extfile {0}.ext -CA {1}.pem -CAkey {1}.key -CAcreateserial -out {0}.crt"
        )
        for command in (
            new.format("root") + " -x509",
            new.format("stranger") + " -x509",
            new.format("middle"),
            sign.format("middle", "root"),
            "x509 -in middle.crt -out middle.pem",
            new.format("broker"),
            sign.format("broker", "middle"),
            "pkcs12 -export -in broker.crt -inkey broker.key -certfile middle.pem -out keys.p12 "
            f"-passout pass:{self.password}",
        ):
            subprocess.run(["openssl", *command.split()], cwd=self.folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def server():
    with throwaway.local(PrivatelySignedKafka) as started:
        yield started


@pytest.fixture(autouse=True)
def _defaults_of_python_3_13(monkeypatch):
    create = ssl.create_default_context

    def create_strict(*arguments, **options):
        context = create(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)


def librdkafka_connects(settings):
    try:
        kafka.ensure_topics(settings, {}, timeout=4)
    except StscoreError as error:
        if "verify failed" not in str(error):
            raise
        return False
    return True


async def aiokafka_connects(settings):
    consumer = AIOKafkaConsumer(**kafka.aiokafka_config(settings))
    try:
        await consumer.start()
        await consumer.topics()
    except KafkaConnectionError:
        return False
    finally:
        await consumer.stop()
    return True


def hashed_folder(certificate, folder):
    """As OpenSSL looks certificates up."""
    name = subprocess.check_output(["openssl", "x509", "-noout", "-hash", "-in", certificate], text=True)
    shutil.copy(certificate, folder / f"{name.strip()}.0")
    return folder


@pytest.mark.parametrize(
    ("places", "trusted"),
    [
        ({"option": "root"}, True),
        ({"option": "middle"}, False),
        ({"option": "stranger", "file": "root", "folder": "root", "system": "root"}, False),
        ({"file": "root"}, True),
        ({"folder": "root"}, True),
        ({"system": "root"}, True),
        ({}, False),
    ],
    ids=str,
)
def test_both_clients_trust_the_same_authorities(server, monkeypatch, tmp_path, places, trusted):
    def pem(place):
        return str(server.folder / f"{places.get(place, 'stranger')}.pem")

    monkeypatch.setenv("SSL_CERT_FILE", pem("file"))
    monkeypatch.setenv("SSL_CERT_DIR", str(hashed_folder(pem("folder"), tmp_path)))
    monkeypatch.setattr(tls, "SYSTEM_BUNDLES", (str(tmp_path / "absent"), pem("system")))
    settings = Settings(
        server.address("SASL_SSL"),
        security_protocol="SASL_SSL",
        sasl_username=server.username,
        sasl_password=server.password,
        tls_ca=pem("option") if "option" in places else None,
    )
    assert (librdkafka_connects(settings), asyncio.run(aiokafka_connects(settings))) == (trusted, trusted)
