"""What a failure looks like from outside: a status and a sentence."""

import logging

from flask import request
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound, RequestEntityTooLarge

from edge.domain import errors
from edge.store.store import StoreError

log = logging.getLogger(__name__)

_STATUS = {errors.NotFound: 404, errors.Conflict: 409, errors.Unavailable: 503}


def explain(error: Exception) -> tuple[str, int]:
    match error:
        case errors.Refused():
            return str(error), _STATUS.get(type(error), 422)
        case NotFound():
            return "There is nothing at this address. Check the path.", 404
        case MethodNotAllowed():
            return f"This address takes only {', '.join(sorted(error.valid_methods or ()))}.", 405
        case RequestEntityTooLarge():
            return f"The body is larger than the limit of {request.max_content_length} bytes.", 413
        case HTTPException():
            return error.description or error.name, error.code or 500
    log.error("Cannot answer %s %r", request.method, request.path, exc_info=error)
    if isinstance(error, StoreError):
        return "The database cannot be read just now. Try again in a moment.", 503
    return "Something went wrong. Use the machine's own button.", 500
