"""What a worker needs in order to join: the scheduler's address and the cluster's credentials."""

import json
import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Credentials:
    """Secret. They travel through a pipe or an owner-only file, never in arguments or the environment."""

    address: str
    cert: str
    key: str
    interface: str | None
    folders: list[str]

    def line(self) -> bytes:
        return json.dumps(asdict(self)).encode() + b"\n"

    @classmethod
    def parse(cls, line: bytes) -> "Credentials":
        return cls(**json.loads(line))

    def security(self) -> Any:
        from distributed import Security

        return Security(
            require_encryption=True, tls_ca_file=self.cert, tls_worker_cert=self.cert, tls_worker_key=self.key
        )


def write_secret(path: Path, secret: bytes) -> None:
    """Create a file that nobody but its owner can read at any moment."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(secret)


def users_folders() -> list[str]:
    """Where the user's own modules may be: the working folder, and what a script added to the path."""
    folders = [os.path.abspath(entry) for entry in ["", *sys.path]]
    installed = (sys.prefix + os.sep + "lib", sys.base_prefix + os.sep + "lib")
    own = [f for f in folders if not f.startswith(installed) and not f.endswith("-packages")]
    return list(dict.fromkeys(own))
