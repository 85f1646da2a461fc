"""clmpi plot"""

from __future__ import annotations

from argparse import Namespace

from clmpi.analysis.result import load
from clmpi.errors import InputError

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def main(arguments: Namespace) -> int:
    result = load(arguments.file, arguments.thermalization_steps)
    path = arguments.output or arguments.file.with_suffix(".png")
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot tell a figure's format from {path}. End its name in one of {', '.join(FORMATS)}.")
    from clmpi.analysis.plots import save_figures

    try:
        written = save_figures(result, path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place with -o.") from None
    print(f"Wrote {' and '.join(map(str, written))}")
    return 0
