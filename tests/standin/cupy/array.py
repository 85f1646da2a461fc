import numpy as np

from .stream import counts, enqueue, synchronize


def _operand(value):
    if isinstance(value, ndarray):
        return value.memory
    if isinstance(value, int | float | complex):
        return value
    raise TypeError(f"a host {type(value).__name__} cannot be used on the device")


class ndarray:
    __array_ufunc__ = None

    def __init__(self, memory):
        self.memory = memory

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name in ("shape", "size", "ndim", "dtype", "itemsize", "nbytes", "flags"):
            return getattr(self.memory, name)
        if name in ("real", "imag"):
            return ndarray(getattr(self.memory, name))
        raise AttributeError(name)

    @property
    def __cuda_array_interface__(self):
        return dict(self.memory.__array_interface__)

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, index):
        view = self.memory[index]
        if view.size and not np.may_share_memory(view, self.memory):
            raise TypeError("this index makes a copy")
        return ndarray(view)

    def __setitem__(self, index, value):
        value = _operand(value)
        counts["launches"] += 1
        enqueue(lambda: self.memory.__setitem__(index, value))

    def __imul__(self, value):
        value = _operand(value)
        enqueue(lambda: np.multiply(self.memory, value, out=self.memory))
        return self

    def reshape(self, *shape):
        view = self.memory.reshape(*shape)
        if view.size and not np.may_share_memory(view, self.memory):
            raise TypeError("this reshape makes a copy")
        return ndarray(view)

    def transpose(self, *axes):
        return ndarray(self.memory.transpose(*axes))

    def _reduce(self, function):
        counts["allocations"] += 1
        result = np.zeros((), self.dtype)
        enqueue(lambda: result.__setitem__(..., function(self.memory)))
        return ndarray(result)

    def sum(self):
        return self._reduce(np.sum)

    def max(self):
        return self._reduce(np.max)

    def _check_twin(self, host):
        if not isinstance(host, np.ndarray) or (host.dtype, host.shape) != (self.dtype, self.shape):
            raise TypeError("the host array must have the same type and shape")
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")

    def get(self, out=None):
        synchronize()
        if out is None:
            return self.memory.copy()
        self._check_twin(out)
        out[...] = self.memory
        return out

    def set(self, arr):
        self._check_twin(arr)
        enqueue(lambda: self.memory.__setitem__(..., arr))
