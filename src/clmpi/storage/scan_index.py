"""A scan's folder: one output file for each point, and an index of them."""

from __future__ import annotations

import json
import os
import secrets
from pathlib import Path
from typing import Any

from clmpi.errors import InputError

INDEX, FORMAT_VERSION = "scan.json", 1


def read_index(folder: Path) -> dict[str, dict[str, Any]]:
    """The values of each point, by the name of its file."""
    try:
        index = json.loads((folder / INDEX).read_text(encoding="utf-8"))
        if index["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was written by a newer clmpi than this one. Upgrade clmpi.")
        return {Path(point["file"]).name: dict(point["values"]) for point in index["points"]}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is a folder without a readable {INDEX}. Name an output file, or the folder of a scan; "
            "running the scan again restores its index."
        ) from None


def write_index(folder: Path, points: dict[str, dict[str, Any]]) -> None:
    """By a rename, as all tasks of a job array write it at once."""
    entries = [{"file": name, "values": values} for name, values in points.items()]
    text = json.dumps({"format": "clmpi scan", "format_version": FORMAT_VERSION, "points": entries}, indent=1)
    draft = folder / f"{INDEX}.{secrets.token_hex(6)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        os.replace(draft, folder / INDEX)
    except OSError as error:
        raise InputError(
            f"Cannot write a scan into {folder}: {error.strerror}. A scan needs a folder; choose one with -o."
        ) from None
