"""The phase that another counterd publishes on its `samples` topic."""

import asyncio
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

import aiomqtt
from pydantic import Field

from counterd.driver import (
    BrokerSettings,
    Driver,
    InstrumentSettings,
    LinkError,
    Message,
    connect_broker,
)

from .parser import INPUT, SamplesParser

_WAIT_S = 0.4  # A driver's `read` has to return within half a second.
_MAX_QUEUED_MESSAGES = 10_000  # Bounds the memory. A block dropped beyond it becomes a hole.
_UNCONFIRMED_WAIT_S = 0.02  # A broker may send no more until some are confirmed.


class MqttSourceSettings(InstrumentSettings, BrokerSettings):
    """The keys of the `mqtt` driver."""

    topic: str = Field(
        pattern=r"^[^+#\x00-\x1f]{1,400}$",
        description="Such as counterd/bench1/channels/rb/samples, without wildcards.",
    )
    client_id: str | None = Field(
        None, description="With a unique one, the broker keeps blocks while this daemon is down."
    )
    simulate: None = None


class Mqtt(Driver[MqttSourceSettings]):
    """The driver of another counterd's channel.

    It runs an event loop of its own on the instrument's thread, for the length of each call.
    """

    settings_model = MqttSourceSettings
    source_keys = ("topic",)
    acknowledges = True

    def __init__(self, settings: MqttSourceSettings) -> None:
        super().__init__(settings)
        self._runner = asyncio.Runner()
        self._link = AsyncExitStack()
        self._reads = 0
        self._unconfirmed: deque[tuple[int, aiomqtt.Message]] = deque()
        """Each with the number of the read that took it."""

    @classmethod
    def inputs(cls, settings: MqttSourceSettings) -> Sequence[str]:
        return (INPUT,)

    def open(self, bookmark: Mapping[str, Any] | None) -> None:
        self._parser = SamplesParser(bookmark)
        self._run(self._subscribe())

    def read(self) -> Sequence[Message]:
        self._reads += 1
        message = self._run(self._next_message())
        if message is None:
            return []
        if self.settings.client_id is not None:
            self._unconfirmed.append((self._reads, message))
        # A kept session may still be subscribed to the topic of an earlier configuration.
        is_wanted = message.topic.value == self.settings.topic
        return self._parser.parse(bytes(message.payload)) if is_wanted else []

    def stored(self, reads: int) -> None:
        if self._unconfirmed and self._unconfirmed[0][0] <= reads:
            self._run(self._confirm(reads))

    def close(self) -> None:
        with self._runner, suppress(LinkError):
            self._run(self._link.aclose())

    def _run(self, step: Any) -> Any:
        try:
            return self._runner.run(step)
        except aiomqtt.MqttError as error:
            where = f"{self.settings.host}:{self.settings.tcp_port}"
            raise LinkError(f"no broker at {where}: {error}") from None

    async def _subscribe(self) -> None:
        client = connect_broker(
            self.settings,
            identifier=self.settings.client_id,
            clean_session=self.settings.client_id is None,
            max_queued_incoming_messages=_MAX_QUEUED_MESSAGES,
        )
        # aiomqtt has no option for this. Only a kept session would send a block again.
        self._paho = client._client
        self._paho.manual_ack_set(self.settings.client_id is not None)
        self._client = await self._link.enter_async_context(client)
        self._next: asyncio.Future[aiomqtt.Message] | None = None
        await client.subscribe(self.settings.topic, qos=1)

    async def _next_message(self) -> aiomqtt.Message | None:
        # The task outlives the wait, since cancelling it could swallow a message.
        self._next = self._next or asyncio.ensure_future(anext(self._client.messages))
        await asyncio.wait(
            [self._next], timeout=_UNCONFIRMED_WAIT_S if self._unconfirmed else _WAIT_S
        )
        if not self._next.done():
            return None
        arrived, self._next = self._next, None
        return arrived.result()

    async def _confirm(self, reads: int) -> None:
        while self._unconfirmed and self._unconfirmed[0][0] <= reads:
            message = self._unconfirmed.popleft()[1]
            self._paho.ack(message.mid, message.qos)
