"""The Faust application. Its agents hand records to the stages, which work and commit off the event loop."""

from collections.abc import AsyncIterable
from typing import Any

import faust
from faust.app import BootStrategy

from stream_app.service.consumer.inbox import Fetched, Inbox
from stream_app.service.consumer.transport import Transport
from stream_app.settings import Settings


class _AsItIs(faust.Codec):
    def _loads(self, value: Any) -> Any:
        return value


class _WithoutProducer(BootStrategy):
    enable_kafka_producer = False  # the relay publishes


class Agents(faust.App):
    """Two agents, which put the records fetched from the events and tiles topics into their inboxes."""

    BootStrategy = _WithoutProducer

    def __init__(self, settings: Settings, events: Inbox, tiles: Inbox) -> None:
        super().__init__(
            settings.monitor,
            broker="kafka://",
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            value_serializer=_AsItIs(),
            stream_wait_empty=False,
            stream_recovery_delay=0,
        )
        self._connection = settings
        self._inboxes = {settings.topic("events"): events, settings.topic("tiles"): tiles}

        @self.agent(self.topic(settings.topic("events"), acks=False))
        async def router(stream: AsyncIterable[list[Fetched]]) -> None:
            async for fetches in stream:
                events.put(fetches)

        @self.agent(self.topic(settings.topic("tiles"), acks=False))
        async def detector(stream: AsyncIterable[list[Fetched]]) -> None:
            async for fetches in stream:
                tiles.put(fetches)

    @property
    def failure(self) -> str | None:
        """Why the consumer has stopped permanently, or None if it has not."""
        assert isinstance(self.transport, Transport)
        return repr(self.crash_reason) if self.crash_reason else self.transport.failure

    def _new_transport(self) -> Transport:
        return Transport(self, self._connection, self._inboxes)

    def _create_directories(self) -> None:
        """Make none: they are for Faust's tables, and all state is in the database."""
