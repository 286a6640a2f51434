"""Reads a YAML file into a model, and words what is wrong with it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from monitord.config.document import Document, parse_document, read_text
from monitord.config.problems import FieldError, Location, quoted
from monitord.model.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MAX_REPORTED = 10
_EXPECTED = {
    "bool": "true or false",
    "dict": "`key: value` pairs",
    "finite": "a number",
    "float": "a number",
    "int": "a whole number",
    "list": "a list, such as [a, b]",
    "model": "`key: value` pairs",
    "path": "a path",
    "string": "text",
    "tuple": "a list, such as [a, b]",
}


def load_model(path: Path | str, model: type[Model]) -> Model:
    """Raises InputError, with a line for each mistake: `file:line: key: what is wrong; the cure`."""
    return validate_document(read_document(Path(path)), model)


def read_document(path: Path) -> Document:
    return parse_document(path, read_text(path))


def validate_document(document: Document, model: type[Model]) -> Model:
    values = {} if document.root.value is None else document.root.value
    try:
        return model.model_validate(values, context={"folder": Path(os.path.abspath(document.path)).parent})
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        explained = sorted(map(explain, errors[:_MAX_REPORTED]), key=lambda pair: document.line_of(pair[0]))
        lines = [document.describe(location, message) for location, message in explained]
        if len(errors) > _MAX_REPORTED:
            lines.append(f"and {len(errors) - _MAX_REPORTED:,} more")
        raise InputError("\n".join(lines)) from None


def explain(error: ErrorDetails) -> tuple[Location, str]:
    """Turn one of pydantic's errors into a place, and a message in the terms of a config file."""
    location = tuple(step for step in error["loc"] if step != "[key]")
    kind, context, found = error["type"], error.get("ctx", {}), _found(error["input"])
    if isinstance(cause := context.get("error"), ValueError):
        return location + (cause.at if isinstance(cause, FieldError) else ()), str(cause)
    if kind == "missing":
        return location, "this key is required; add it"
    if kind in ("literal_error", "enum"):
        return location, f"{found} is not a choice; use {context['expected']}"
    if kind == "greater_than_equal":
        return location, f"{found} is too small; use at least {context['ge']:,}"
    if kind == "less_than_equal":
        return location, f"{found} is over the limit; use at most {context['le']:,}"
    if kind == "too_short":
        return location, f"too few entries; list at least {context['min_length']}"
    if kind == "too_long":
        return location, f"more entries than the limit; list at most {context['max_length']:,}"
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        return location, f"found {found}; write {expected}"
    return location, error["msg"]


def _found(value: object) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, dict):
        return "`key: value` pairs"
    return "a list" if isinstance(value, list) else quoted(value)
