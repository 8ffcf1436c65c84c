"""A websocket that pushes events, such as the EMSC's."""

import time
from collections.abc import Callable

import aiohttp
from yarl import URL

from detector.catalogs import limits
from detector.catalogs.problems import Item
from stream_app import messages
from stream_app.feeds import web
from stream_app.feeds.pollers import Send, describe
from stream_app.feeds.vitals import FeederVitals
from stream_app.kafka import BrokerUnavailable

_PING_SECONDS = 15
_STEADY_SECONDS = 60  # a connection that lasts this long resets the backoff
_DATA = (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY)


async def listen(
    session: aiohttp.ClientSession,
    url: URL,
    send: Send,
    send_sign: Callable[[], None],
    first_wait: float,
    vitals: FeederVitals,
) -> None:
    """Never returns: a connection that ends is made again."""
    backoff, sending, reached = vitals.backoff(first_wait), vitals.backoff(first_wait), False
    while True:
        began = time.monotonic()
        try:
            # With `autoping` off we see the pongs, which show that a quiet source is still connected.
            async with session.ws_connect(
                url, heartbeat=_PING_SECONDS, autoping=False, max_msg_size=limits.MESSAGE_BYTES
            ) as socket:
                web.say(f"Listening to {web.shown_url(url)}")
                reached = vitals.is_listening = True
                backoff.trouble = None  # healthy again, though the backoff is not reset yet
                async for message in socket:
                    if message.type is aiohttp.WSMsgType.PING:
                        await socket.pong(message.data)
                    elif message.type in _DATA and (items := _read(message.data)):
                        await _deliver(items, send, sending)
                        backoff.reset()
                    elif message.type is not aiohttp.WSMsgType.PONG:
                        continue
                    await _try_sign(send_sign, sending)
            cause = f"{web.shown_url(url)} closed the connection"
        except (aiohttp.ClientError, ConnectionResetError, TimeoutError) as error:
            if (
                not reached
                and isinstance(error, aiohttp.WSServerHandshakeError)
                and error.status in (200, 401, 403, 404)
            ):
                raise web.Refused(url, error.status, b"this is no websocket that is open to us") from None
            cause = web.explain(url, error)
        vitals.is_listening = False if reached else None
        if time.monotonic() - began > _STEADY_SECONDS:
            backoff.reset()
        await backoff.wait(web.Unavailable(cause))


def _read(data: str | bytes) -> list[Item]:
    items, refusals = messages.parse(data.encode() if isinstance(data, str) else data, web.now())
    for refusal in refusals[:3]:
        what = "Warning" if refusal.is_kept else "Left out a message"
        web.say(f"{what}: {refusal.reason}: {refusal.text[:200]!r}")
    # Without `updated`, a revision would lose to the version that had one.
    return [item._replace(updated=web.now()) if item.id and item.updated is None else item for item in items]


async def _try_sign(send_sign: Callable[[], None], backoff: web.Backoff) -> None:
    """Send a sign of life without retrying, since the source may be gone by the time Kafka is back."""
    try:
        send_sign()
    except BrokerUnavailable as error:
        await backoff.wait(error)
    else:
        backoff.reset()


async def _deliver(items: list[Item], send: Send, backoff: web.Backoff) -> None:
    async def attempt() -> None:
        send(items)

    await backoff.retry(attempt)
    web.say(f"Sent {describe(items)}")
