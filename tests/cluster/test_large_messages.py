"""A real transfer past MPI's 32-bit counts. It takes 5 GB of memory, so it is not part of `make test`."""

import sys

from support import call, mpiexec

SCRIPT = """
import numpy as np
from clmpi.parallel.launch import join_world
world, size = join_world(), 2**31 + 12345
pattern = np.arange(251, dtype=np.uint8)
data = np.tile(pattern, size // 251 + 1)[:size] if world.is_root else np.zeros(size, np.uint8)
world.wait(world.send(data, 1) if world.is_root else world.receive(data, 0))
assert (data[::1001] == np.arange(0, size, 1001) % 251).all() and data[-1] == (size - 1) % 251
print("arrived")
"""


def test_a_transfer_over_2_gib():
    status, output = call([*mpiexec(2), sys.executable, "-c", SCRIPT])
    assert status == 0 and output.count("arrived") == 2, output
