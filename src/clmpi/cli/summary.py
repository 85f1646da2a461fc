"""clmpi summary"""

from __future__ import annotations

import json
from argparse import Namespace

from clmpi.analysis.result import load
from clmpi.analysis.text import summary_text


def main(arguments: Namespace) -> int:
    summary = load(arguments.file, arguments.thermalization_steps).summary()
    print(json.dumps(summary, allow_nan=False) if arguments.json else summary_text(summary))
    return 0
