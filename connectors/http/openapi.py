"""The OpenAPI description of the JSON interface. Its schemas come from the types that are sent."""

from http import HTTPStatus
from typing import Any

import msgspec

from connectors.http.documents import BooksAnswer, PortfolioAnswer, Refusal, WhatIfAnswer, WhatIfRequest
from connectors.http.server import MAX_BODY_BYTES
from connectors.http.throttle import BURST, PER_SECOND, SHARE

BOOKS, PORTFOLIO, WHAT_IF = "/v1/books", "/v1/books/{book}/portfolios/{name}", "/v1/what-if"
DESCRIPTION = "/v1/openapi.json"

_REFERENCE = "#/components/schemas/{name}"
_REFUSALS = {
    HTTPStatus.BAD_REQUEST: "The body is not such a request, or a trade cannot be valued.",
    HTTPStatus.NOT_FOUND: "No such book or portfolio is configured, or several books have the portfolio.",
    HTTPStatus.CONFLICT: "The book's live figures are turned off.",
    HTTPStatus.LENGTH_REQUIRED: "There is no Content-Length.",
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE: f"The body is over {MAX_BODY_BYTES} bytes.",
    HTTPStatus.TOO_MANY_REQUESTS: f"A worker answers {PER_SECOND} a second, after a burst of {BURST}, and gives them "
    f"{SHARE:.0%} of its time. Wait for as many seconds as Retry-After says.",
    HTTPStatus.SERVICE_UNAVAILABLE: "This worker does not run the book, or is still starting it.",
}


def description() -> dict[str, Any]:
    kinds = (BooksAnswer, PortfolioAnswer, WhatIfRequest, WhatIfAnswer, Refusal)
    names = [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in ("book", "name")]
    books = _operation("listBooks", "Every configured book, and whether this worker runs it", BooksAnswer)
    missing = HTTPStatus.NOT_FOUND, HTTPStatus.SERVICE_UNAVAILABLE
    portfolio = _operation("getPortfolio", "A portfolio's latest close and live figure", PortfolioAnswer, *missing)
    what_if = _operation("whatIf", "Live figures before and after trades. It changes nothing", WhatIfAnswer, *_REFUSALS)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tailwatch", "version": "1", "description": "Fields may be added within a version."},
        "security": [{"token": []}, {}],
        "paths": {
            BOOKS: {"get": books},
            PORTFOLIO: {"get": portfolio | {"parameters": names}},
            WHAT_IF: {"post": what_if | {"requestBody": {"required": True, "content": _content(WhatIfRequest)}}},
        },
        "components": {
            "schemas": msgspec.json.schema_components(kinds, ref_template=_REFERENCE)[1],
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "If `http.token` is set."}
            },
        },
    }


def _operation(name: str, summary: str, answer: type, *refusals: HTTPStatus) -> dict[str, Any]:
    responses = {
        "200": {"description": "The answer.", "content": _content(answer)},
        "401": {"description": "The token is missing or wrong."},
        **{str(one.value): {"description": _REFUSALS[one], "content": _content(Refusal)} for one in refusals},
    }
    return {"operationId": name, "summary": summary, "responses": responses}


def _content(kind: type) -> dict[str, Any]:
    return {"application/json": {"schema": {"$ref": _REFERENCE.format(name=kind.__name__)}}}
