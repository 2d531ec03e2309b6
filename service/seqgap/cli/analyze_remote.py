"""A session on a server, for `seqgap analyze`."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from seqgap import limits
from seqgap.cli.remote import Server


class Remote(Server):
    def __init__(self, server: str, session: str) -> None:
        super().__init__(server, f"/v1/sessions/{quote(session, safe='')}")

    def hypotheses(self, status: Mapping[str, Any]) -> list[dict[str, Any]] | None:
        """None if the key is blinded."""
        if status["counts"] is None:
            return None
        page = self.get("/hypotheses", limit=limits.PAGE)
        items: list[dict[str, Any]] = page["items"]
        while page["next"] is not None:
            page = self.get("/hypotheses", limit=limits.PAGE, cursor=page["next"])
            items += page["items"]
        return items
