"""Keep one broken TLS connection from breaking the others. `dask scheduler --preload` takes this module.

After a write to a peer that has died, Python 3.13 leaves the error in OpenSSL's queue, which belongs to the
thread. Every other connection of the event loop then takes it for its own (CPython's gh-148594).
"""

import ssl
from contextlib import suppress

from tornado.iostream import IOStream, SSLIOStream

_SPARE_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def keep_tls_errors_apart() -> None:
    """Do so for the rest of this process.

    Tornado closes a stream as soon as it fails, and in the same thread.
    """
    SSLIOStream.close_fd = _close_and_forget_error  # type: ignore[method-assign,assignment]


def dask_setup(server: object) -> None:
    keep_tls_errors_apart()


def _close_and_forget_error(stream: SSLIOStream) -> None:
    try:
        IOStream.close_fd(stream)
    finally:
        # Python has no call that empties the queue, but does so whenever it raises an SSLError.
        with suppress(ssl.SSLError):
            _SPARE_CONTEXT.set_ciphers("no such cipher")
