import ctypes
import re

import numpy as np

from clmpi.backends.compiler import load_library

from .array import ndarray
from .stream import enqueue

PRELUDE = """
#include <math.h>
#include <string.h>
#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define sinpi(x) sin(M_PI * (x))
#define cospi(x) cos(M_PI * (x))
static struct { unsigned x, y, z; } blockIdx, blockDim, threadIdx;
static unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
"""
# Backwards, as no kernel may rely on the order of its threads.
LAUNCHER = """
extern "C" void launch_{name}(const unsigned* grid, unsigned block, void** arguments) {{
  blockDim.x = block;
  for (blockIdx.z = grid[2]; blockIdx.z--;)
    for (blockIdx.y = grid[1]; blockIdx.y--;)
      for (blockIdx.x = grid[0]; blockIdx.x--;)
        for (threadIdx.x = block; threadIdx.x--;) {name}({arguments});
}}
"""


def kernel_signatures(code):
    return {
        name: [re.sub(r"const|__restrict__|\w+$|\s", "", part.strip()) for part in parameters.split(",")]
        for name, parameters in re.findall(r"^\w+_KERNEL (\w+)\((.*?)\) \{", code, flags=re.M | re.S)
    }


class RawModule:
    def __init__(self, *, code, options):
        self._code, self._signatures = re.sub(r"//.*", "", code), kernel_signatures(code)
        for name, kinds in self._signatures.items():
            values = (f"({k})arguments[{i}]" if "*" in k else f"*({k}*)arguments[{i}]" for i, k in enumerate(kinds))
            code += LAUNCHER.format(name=name, arguments=", ".join(values))
        self._library = load_library(PRELUDE + code)

    def get_function(self, name):
        def launch(grid, block, args):
            grid = (*grid, 1, 1)[:3]
            assert len(block) == 1 and block[0] <= 256 and min(grid) >= 1 and max(grid[1:]) <= 65535
            values = [self._checked(kind, value) for kind, value in zip(self._signatures[name], args, strict=True)]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            function = getattr(self._library, f"launch_{name}")
            enqueue(lambda: (function((ctypes.c_uint * 3)(*grid), block[0], pointers), values))

        return launch

    def _checked(self, kind, value):
        if "*" in kind:
            real = ("float32", "complex64") if "#define REAL float" in self._code else ("float64", "complex128")
            allowed = {
                "Real*": real,
                "Constants*": real[:1],
                "double*": ("float64", "complex128"),
                "Index*": ("int64",),
                "int*": ("int32",),
                "float*": ("float32",),
            }[kind]
            if not isinstance(value, ndarray) or value.dtype.name not in allowed or not value.flags.c_contiguous:
                raise TypeError(f"{kind} needs a contiguous device array of {allowed}")
            return value.memory
        body = re.search(rf"struct {kind} \{{(.*?)\}};", self._code, flags=re.S)[1]
        members = [
            (name, "i8" if line.split()[0] == "Index" else "f8")
            for line in body.split(";")[:-1]
            for name in re.findall(r"\w+", line)[1:]
        ]
        if not isinstance(value, np.ndarray) or value.size != 1 or value.dtype != np.dtype(members):
            raise TypeError(f"{kind} needs a host array of one such struct")
        return value.copy()  # passed by value, as it is now
