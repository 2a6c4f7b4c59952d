"""Turn the errors of Hydra and OmegaConf into one message that says what to type instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import yaml
from hydra.errors import HydraException, MissingConfigException
from omegaconf import errors

from ...errors import InputError
from .keys import KEYS, not_a_section, unknown_key
from .schema import CHOICES, SECTIONS


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, errors.OmegaConfBaseException, yaml.YAMLError, UnicodeError, OSError) as error:
        raise _explain(error) from None
    except RecursionError:
        raise InputError("a config file includes itself through its defaults") from None


def _explain(error: Exception) -> InputError:
    if isinstance(error, MissingConfigException):
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if options := ", ".join(o for o in error.options or () if not o.startswith("base_")):
            return InputError(f"there is no {group} {name!r}; choose one of: {options}")
        return InputError(f"there is no config {error.missing_cfg_file}.yaml; --config-dir names its folder")
    if isinstance(error, OSError):
        return InputError(f"cannot read {error.filename or 'a config file'}: {error.strerror or error}")
    if isinstance(error, UnicodeError):
        return InputError("a config file is not in UTF-8: save it in that encoding")
    if isinstance(error, yaml.YAMLError):
        return InputError(f"a config file is not valid YAML: {' '.join(str(error).split())}")
    text = str(error).strip()
    if present := re.match(r"Could not append to config. An item is already at '([^']+)'", text):
        return InputError(f"{present[1]} is a key already: write it without the +")
    if twice := re.match(r"Multiple values for (\S+?)\.|(\S+) appears more than once", text):
        return InputError(f"{twice[1] or twice[2]} is chosen twice: choose it once, and without a +")
    cause: BaseException | None = error
    while cause is not None and not getattr(cause, "full_key", None):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, errors.OmegaConfBaseException):
        return _explain_key(re.sub(r"\[\d+\]$", "", str(cause.full_key)), cause)
    if missing := re.match(r"Could not override '([^']+)'\.\s+To append", text):
        return unknown_key(missing[1])
    return InputError(" ".join(text.split("\n\n")[0].split()) or "the keys cannot be put together")


def _explain_key(key: str, error: errors.OmegaConfBaseException) -> InputError:
    reason = str(error).splitlines()[0]
    if isinstance(error, errors.ConfigAttributeError | errors.ConfigKeyError):
        return unknown_key(key)
    if isinstance(error, errors.MissingMandatoryValue):
        return no_value(key)
    if isinstance(error, errors.GrammarParseError):
        return InputError(f"{key} has a ${{ that is not like ${{seed}}; for the two characters, write \\${{")
    if isinstance(error, errors.InterpolationResolutionError) and not isinstance(
        error, errors.ValidationError
    ):
        reason = reason.rpartition("interpolation: ")[2].strip('"').replace("Interpolation key", "the key")
        return InputError(f"{key}: cannot fill in its ${{...}}: {reason}")
    if key in KEYS:
        return InputError(f"{key} must be {KEYS[key].kind.value}")
    return not_a_section(key) if key in CHOICES | SECTIONS else InputError(f"{key} cannot take this value")


def no_value(key: str) -> InputError:
    return InputError(f"{key} has no value: write {key}=...")
