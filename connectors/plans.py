"""A plan in a file: one that the twin published, or an operator's own."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationError

from connectors.errors import InputError
from connectors.files.text import read_utf8
from connectors.messages import Action, Record


def _toll_by_default(fields: object) -> object:
    return {"type": "toll", **fields} if isinstance(fields, dict) else fields


class _Actions(Record):
    actions: list[Annotated[Action, Field(discriminator="type"), BeforeValidator(_toll_by_default)]]


def read_actions(path: Path) -> list[Action]:
    """Of the plan's fields, only `actions` is needed."""
    try:
        return _Actions.model_validate_json(read_utf8(path, [])).actions
    except ValidationError as invalid:
        error = invalid.errors()[0]
        place = ".".join(map(str, error["loc"]))
        cause = error["msg"][0].lower() + error["msg"][1:]
        raise InputError(f"{place}: {cause}" if place else f"it must be one JSON object ({cause})", path) from None
