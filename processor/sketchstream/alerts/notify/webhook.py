"""Posts an alert's record, as JSON, when it fires and when it resolves."""

from collections.abc import Mapping, Sequence

import aiohttp

from sketchstream.alerts.notify.receiver import Receiver, post_json
from sketchstream.alerts.records import Alert


class Webhook(Receiver):
    """A URL that takes each record as the body of a POST."""

    kind = "webhook"
    batch = 1
    forgets = False

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        super().__init__(url)
        self._headers = headers

    async def deliver(
        self, session: aiohttp.ClientSession, alerts: Sequence[Alert], now_ms: int
    ) -> None:
        for alert in alerts:
            await post_json(session, self.url, alert, self._headers)
