"""The dashboard: pages rendered on the server, which a small script keeps up to date."""

from seqgap.api.routing import Route
from seqgap.web import assets, example, home, sign_in, upload, webhooks
from seqgap.web.pages import Page
from seqgap.web.sessions import duration, new, page

PAGES: tuple[Route, ...] = tuple(
    Page(each.method, each.path, each.endpoint, each.access, include_in_schema=False)
    for module in (assets, duration, example, home, new, page, sign_in, upload, webhooks)
    for each in module.routes
)
