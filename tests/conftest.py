import gc
import os
from contextlib import contextmanager
from pathlib import Path

import dask
import matplotlib
import pytest
from hypothesis import settings

gc.set_threshold(50_000)  # With so much imported, each full collection takes a while.
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real tracks and reference values, which is not part of the project."""
    folder = Path(os.environ.get("XRDA_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data in {folder}; set XRDA_DATA")
    return folder


@pytest.fixture
def no_compute():
    """A context in which computing anything on dask fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("a lazy array was computed")

    @contextmanager
    def context():
        with dask.config.set(scheduler=refuse):
            yield

    return context
