"""The search over the powers of an uplink with MMSE combiners."""
