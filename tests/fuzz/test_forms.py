"""The dashboard's forms, which the OpenAPI document leaves out, with odd text in any field."""

import random
import uuid
from html.parser import HTMLParser

import pytest

from tests.fuzz import odd_values
from tests.support.servers import uncomplaining
from tests.web import test_experiment_form, test_forms, test_upload
from tests.web.shop import users_csv

pytestmark = pytest.mark.slow

TYPED = [*map(str, odd_values.NUMBERS), *odd_values.TEXTS[:-1], "1e99", "nan", "1,5", "99.9999999"]
TYPED += ["0001-01-01", "9999-12-31", "a, a", "a=b"]


class Fields(HTMLParser):
    """The fields of a page's forms: what a browser would send, and the other choices offered."""

    def __init__(self, page):
        super().__init__()
        self.sent, self.choices, self._list = {}, {}, None
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        if tag == "select":
            self._list = given.get("name")
        name = {"option": self._list, "input": given.get("name")}.get(tag)
        if not name:
            return
        value = given.get("value") or ""
        is_choice = tag == "option" or given.get("type") in ("radio", "checkbox")
        self.choices.setdefault(name, []).extend([value] * is_choice)
        if not is_choice or given.keys() & {"selected", "checked"}:
            self.sent[name] = value

    def odd(self, rng):
        names = rng.sample(sorted(self.choices), rng.randint(1, 3))
        return {
            name: rng.choice(rng.choice([self.choices[name] or TYPED, TYPED])) for name in names
        }


def check(replies):
    codes = {reply.status_code for reply in replies}
    assert 200 in codes and codes <= {200, 404, 409, 422}, codes


@pytest.mark.parametrize(
    ("page", "form"), [("/new", test_forms.FORM), ("/new-experiment", test_experiment_form.FORM)]
)
def test_a_design_is_made_or_refused(server, page, form):
    http, rng = server.http, random.Random(odd_values.SEED)
    fields = Fields(http.get(page).text)
    with uncomplaining(server):
        forms = (
            fields.sent | form | {"key": uuid.uuid4().hex} | fields.odd(rng)
            for _ in range(4 * odd_values.EXAMPLES)
        )
        check([http.post(page, data=each, follow_redirects=True) for each in forms])


@pytest.mark.parametrize(
    "table",
    [users_csv(50), test_upload.TOTALS, test_upload.EVENT_LOG],
    ids=["users", "totals", "events"],
)
def test_a_table_is_taken_or_refused(server, table):
    http, rng = server.http, random.Random(odd_values.SEED)
    fields = Fields(http.post("/ui/upload/preview", content=table).text)
    with uncomplaining(server):
        queries = (fields.sent | fields.odd(rng) for _ in range(odd_values.EXAMPLES))
        check(
            [
                http.post("/ui/upload", content=table, params=q, follow_redirects=True)
                for q in queries
            ]
        )
