"""Every route, and what a test needs to call it.

Each feature has a file in tests/access, so that adding a route means deciding who may call it:

- NEEDS gives the scope of each "METHOD /path", or None if it is public.
- BODIES gives the JSON to post to a route, where `{}` will not do.
- MAKE gives, for a path parameter, a function of a client that makes such a thing and returns
  its name. Another project's key must then find nothing under that name.
- OPPOSITES gives, for a path parameter, a function of a client and `ended` that returns the names
  of two things with opposite results. A blinded key must not be able to tell them apart.
"""

import re
from importlib import import_module
from pathlib import Path

from seqgap.api.app import ROUTES
from seqgap.web import PAGES

_FEATURES = [
    import_module(f"tests.access.{file.stem}")
    for file in sorted(Path(__file__).parents[1].glob("access/*.py"))
]
NEEDS, BODIES, MAKE, OPPOSITES = (
    {name: value for each in _FEATURES for name, value in getattr(each, table, {}).items()}
    for table in ("NEEDS", "BODIES", "MAKE", "OPPOSITES")
)
EVERY_ROUTE = {f"{route.method} {route.path}" for route in (*ROUTES, *PAGES)}
TAKING_JSON = [f"POST {route.path}" for route in ROUTES if route.body is not None]
PARAMETER = re.compile(r"\{(\w+)[^}]*\}")
NOTHING = "0" * 32


def subject(name):
    """The route's first path parameter."""
    return next(iter(PARAMETER.findall(name)), None)


def new_path(http, name):
    """The route's path, for a thing that is made for the purpose."""
    make = MAKE.get(subject(name))
    return PARAMETER.sub(make(http) if make else NOTHING, name.split()[1])
