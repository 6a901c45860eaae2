import os
from contextlib import nullcontext
from pathlib import Path

import pytest

# The test processes already fill the cores, and idle OpenMP threads spin.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="folder of reference files (esc/, fcidump/, large/, sdplib/)")


@pytest.fixture(scope="session")
def data_folder(request):
    folder = request.config.getoption("--data")
    if folder is None:
        pytest.skip("needs --data=FOLDER")
    return folder.resolve()  # tests change their directory


@pytest.fixture(params=["stand-in", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    """The test runs on a stand-in for CuPy, and on a real GPU if there is one."""
    import strict_cupy

    from v2rdm.sdp.device_choice import NoGpuError, device_named

    with strict_cupy.installed() if request.param == "stand-in" else nullcontext():
        try:
            device = device_named("gpu")
        except NoGpuError as error:
            pytest.skip(str(error))
        yield device
