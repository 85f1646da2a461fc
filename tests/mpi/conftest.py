import shutil
import tempfile
from pathlib import Path

import pytest

from clmpi.parallel.launch import join_world


@pytest.fixture
def world():
    return join_world()


@pytest.fixture
def folder(world):
    """One for all ranks, where pytest's own would differ or race."""
    path = world.on_root(lambda: Path(tempfile.mkdtemp()))
    yield path
    world.all_gather(None)
    if world.is_root:
        shutil.rmtree(path)
