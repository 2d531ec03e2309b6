"""Signing in puts a key in a cookie that scripts cannot read and other sites cannot use."""

import re

from fastapi import Request, Response

from seqgap.access.keys import ANYONE
from seqgap.api import access
from seqgap.api.context import context_of
from seqgap.api.problems import TooLarge
from seqgap.api.routing import Routes
from seqgap.errors import Unauthenticated
from seqgap.web.pages import ask_for_key, is_https, read_form, redirect

routes = Routes()

_OWN_PAGE = re.compile(r"([a-z-]+|(sessions|experiments)/[\w%.~-]+)?(\?[\w=&%+.~-]*)?", re.ASCII)
_LONGEST_FORM = 16 << 10


@routes.post("/sign-in", "public")
async def sign_in(request: Request) -> Response:
    access.check_origin(request)
    # Anyone may post here, so a large body is refused unread.
    if int(access.header(request, b"content-length") or _LONGEST_FORM) >= _LONGEST_FORM:
        raise TooLarge("body_too_large", "send the sign-in form alone, with its Content-Length")
    form = await read_form(request)
    key, then = form.get("key", "").strip(), form.get("then", "")
    then = then if _OWN_PAGE.fullmatch(then) else ""
    try:
        caller = await context_of(request).keyring.identify(key)
    except Unauthenticated:
        return await ask_for_key(request, then, "This key is unknown or revoked.")
    if not caller.may("read"):
        return await ask_for_key(
            request, then, "This key cannot read. Use one with the scope read."
        )
    response = redirect(request, then)
    if caller is not ANYONE:
        secure = is_https(request)
        response.set_cookie(access.COOKIE, key, secure=secure, httponly=True, samesite="strict")
    return response


@routes.post("/ui/sign-out", "read")
async def sign_out(request: Request) -> Response:
    """The guard has checked the origin, as for every post that carries the cookie."""
    response = redirect(request, "")
    response.delete_cookie(
        access.COOKIE, secure=is_https(request), httponly=True, samesite="strict"
    )
    return response
