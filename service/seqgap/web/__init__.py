"""The dashboard: pages rendered on the server, which a small script keeps up to date."""

from seqgap.api.routing import Route
from seqgap.web import assets, example, home, sign_in, webhooks
from seqgap.web.experiments import new as new_experiment
from seqgap.web.experiments import page as experiment_page
from seqgap.web.experiments import setup
from seqgap.web.pages import Page
from seqgap.web.sessions import duration, new, page
from seqgap.web.upload import page as upload

PAGES: tuple[Route, ...] = tuple(
    Page(each.method, each.path, each.endpoint, each.access, include_in_schema=False)
    for module in (
        *(assets, example, home, sign_in, upload, webhooks),
        *(duration, new, page),
        *(experiment_page, new_experiment, setup),
    )
    for each in module.routes
)
