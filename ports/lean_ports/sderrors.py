"""What a card's bad answers mean, as the exceptions that the driver raises."""

from .runtime import const

_EIO = const(5)
_EROFS = const(30)
_ETIMEDOUT = const(110)

_IDLE = const(0xFF)
_LAST_ERROR_TOKEN = const(0x0F)

PROTECTED = const(0x20)  # In CMD13's answer.
STILL_BUSY = const(-1)  # In place of that answer.


class LinkError(OSError):
    """Bytes were garbled or missing, so it is worth starting the card again."""


def bad_response(command: int, seen: int) -> LinkError:
    return LinkError(_EIO, "SD CMD%d: saw 0x%02x" % (command, seen))


def read_failure(token: int) -> OSError:
    if token == _IDLE:
        return OSError(_ETIMEDOUT, "SD read: no data")
    kind = OSError if 0 < token <= _LAST_ERROR_TOKEN else LinkError
    return kind(_EIO, "SD read: saw 0x%02x" % token)


def write_failure(status: int) -> OSError:
    if status == STILL_BUSY:
        return OSError(_ETIMEDOUT, "SD write: still busy")
    if status <= 0xFF and status & PROTECTED:
        return OSError(_EROFS, "SD: the card has turned read-only")
    return OSError(_EIO, "SD status after write: saw 0x%02x" % status)
