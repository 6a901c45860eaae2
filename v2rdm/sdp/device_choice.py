"""The device of a given name. CuPy is imported only for one who asks for the GPU."""

from .device import Device
from .footprint import Dimensions
from .parallel.workers import Workers


class NoGpuError(ValueError, RuntimeError):
    """A bad value by this package's rule, and a fault of the machine by PySCF's."""


def check_device(name: str, ranks: int = 1) -> None:
    """Raise at once if so many MPI ranks cannot use it."""
    if name == "cpu":
        return
    if ranks > 1:
        raise ValueError('device="gpu" takes one process: leave out comm, or take device="cpu"')
    try:
        import cupy
    except ImportError as error:
        raise NoGpuError(
            f'device="gpu" needs CuPy, which cannot be imported ({error}). '
            "Install the extra cuda13 or cuda12 of v2rdm, whichever fits the driver"
        ) from error
    try:
        current = cupy.cuda.runtime.getDevice()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise NoGpuError(f'device="gpu" needs a GPU, and CuPy finds none that works ({error})') from error
    if current:  # The solver's other threads would be on the first.
        raise NoGpuError(f"GPU {current} is current, but v2rdm takes the first: set CUDA_VISIBLE_DEVICES")


def device_named(name: str, workers: Workers | None = None) -> Device:
    check_device(name)
    if name == "cpu":
        return Device(workers or Workers())
    from .gpu.device import Gpu

    return Gpu(workers or Workers())


def memory_shortage(device: Device, dimensions: Dimensions) -> str | None:
    """In words, if the device's own memory is too small."""
    spare = device.spare_memory(dimensions)
    if spare >= 0:
        return None
    needed = dimensions.on_gpu()
    return f"needs about {needed:,.0f} MB on the GPU, which has {needed + spare:,.0f} MB free"
