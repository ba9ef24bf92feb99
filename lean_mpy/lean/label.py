"""The volume's label, as the superblock holds it."""

from struct import pack

from ..errors import EINVAL, error


def encode_label(raw: bytes) -> bytes:
    if len(raw) > 63 or b"\0" in raw:
        raise error(EINVAL, "a label holds at most 63 bytes of UTF-8, and no NUL")
    return pack("64s", raw)
