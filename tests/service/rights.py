"""A broker that checks ACLs, and other clients that get in the way of a worker."""

from contextlib import closing, contextmanager

from confluent_kafka import Consumer
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from deploy.local.servers import Kafka, KafkaCluster
from stream_app import kafka
from tests.service.rig import wait_for

# The worker's ACLs in docs/kafka.md, but for Read on the alerts. None is the consumer group.
NEEDED = [(None, "READ"), ("events", "READ"), ("tiles", "READ")]
NEEDED += [("tiles", "WRITE"), ("alerts", "WRITE"), ("rejected", "WRITE")]


class GuardedKafka(Kafka):
    """Whoever signs in may do only what an ACL allows. The tests themselves use the open listener."""

    def _config(self):
        authorizer = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
        return super()._config() | {"authorizer.class.name": authorizer, "super.users": "User:ANONYMOUS"}


class GuardedCluster(KafkaCluster):
    kind = GuardedKafka


class Rights:
    def __init__(self, rig, server):
        self._rig, self._server = rig, server

    def _fields(self, topic, operation):
        settings = self._rig.settings
        resource = (
            (ResourceType.TOPIC, settings.topic(topic)) if topic else (ResourceType.GROUP, settings.monitor)
        )
        who = f"User:{self._server.username}", "*"
        return *resource, ResourcePatternType.LITERAL, *who, AclOperation[operation], AclPermissionType.ALLOW

    def _admin(self):
        """A new one, since an admin client keeps asking a broker that is gone."""
        return AdminClient(kafka.client_config(self._rig.settings))

    def grant(self, *rights):
        admin = self._admin()
        for done in admin.create_acls([AclBinding(*self._fields(*one)) for one in rights]).values():
            done.result()

    def revoke(self, *rights):
        admin = self._admin()
        for done in admin.delete_acls([AclBindingFilter(*self._fields(*one)) for one in rights]).values():
            assert done.result()

    def worker(self, **options):
        return self._rig.worker(
            **options,
            STSCORE_BROKER=self._server.address("SASL_PLAINTEXT"),
            STSCORE_SECURITY_PROTOCOL="SASL_PLAINTEXT",
            STSCORE_SASL_USERNAME=self._server.username,
            STSCORE_SASL_PASSWORD=self._server.password,
        )


@contextmanager
def stranger_in_the_group(rig):
    """Another program that uses the monitor's name as its group.id. It gets in only if the group is empty."""
    with closing(Consumer(kafka.client_config(rig.settings) | {"group.id": rig.settings.monitor})) as other:
        other.subscribe([rig.settings.topic("alerts")])

        def joined():
            other.poll(0.1)
            return other.assignment()

        wait_for(joined, "the other client to join")
        yield
