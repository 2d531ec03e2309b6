"""Reading the dashboard's pages without a browser."""

import html
import re


def page_of(path):
    """The page of the session at this path of the API."""
    return path.removeprefix("/v1")


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def shown(reply, status=200):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"].startswith("text/html")
    return text(reply.text)


def part(reply, tag, name):
    """The markup inside the element with this id."""
    assert reply.status_code == 200, reply.text
    return re.search(rf'<{tag} [^>]*id="{name}"[^>]*>(.*?)</{tag}>', reply.text, re.DOTALL)[1]


def listed(reply):
    """The names in the scorecard, in order."""
    return re.findall(r'<bdi class="id">(.*?)</bdi>', part(reply, "section", "hypotheses"))
