"""Proofs of solves, and the checker that trusts none of our solvers. docs/proofs.md has the mathematics."""

from .writing import Proof, check_proof, prove

__all__ = ["Proof", "check_proof", "prove"]
