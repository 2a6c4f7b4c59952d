"""Tell when a user's algorithm has changed, so that it never gets the results of another version."""

from .identity import AlgorithmMismatch, Fingerprint, fingerprint_of

__all__ = ["AlgorithmMismatch", "Fingerprint", "fingerprint_of"]
