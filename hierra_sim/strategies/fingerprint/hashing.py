"""One digest of several parts, which no other split of the same bytes has."""

import hashlib


def hash_of(*parts: str | bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        digest.update(len(content).to_bytes(8))
        digest.update(content)
    return digest.digest()
