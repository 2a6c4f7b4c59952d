"""What a worker needs in order to join: the scheduler's address and the cluster's credentials."""

import json
import os
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Credentials:
    """Secret. They travel through a pipe or an owner-only file, never in arguments or the environment."""

    address: str
    cert: str
    key: str
    interface: str | None
    ports: str | None = None
    # What to tell the user if the network is in the way. None for local workers, which cross none.
    network_advice: str | None = None
    # Whether a worker of this node has joined before, which shows that the network can work.
    rejoining: bool = False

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


def temporary_security() -> Any:
    """Do as Dask's `Security.temporary` does, with an elliptic-curve key: RSA's is slow to make."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
    from distributed import Security

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "dask-internal")])
    builder = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("dask-internal")]), critical=False)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        # A node's clock may be behind ours.
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=365))
    )
    pem = {
        "cert": builder.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM).decode(),
        "key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
    }
    roles = {f"tls_{role}_{part}": pem[part] for role in ("client", "scheduler", "worker") for part in pem}
    return Security(require_encryption=True, tls_ca_file=pem["cert"], **roles)


def write_secret(path: Path, secret: bytes) -> None:
    """Create a file that nobody but its owner can read at any moment."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(secret)
