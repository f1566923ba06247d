import os
from contextlib import suppress

import pytest

from tests.support import Sites


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory, pytestconfig):
    """One cache for all workers of a test run, and never the user's. The FMU's wrappers are kept between runs."""
    base = tmp_path_factory.getbasetemp()
    cache = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    cache.mkdir(exist_ok=True)
    with suppress(OSError):  # another worker came first, or links are not allowed
        (cache / "fmu").symlink_to(pytestconfig.cache.mkdir("fmu"), target_is_directory=True)
    os.environ["COSIM_CACHE"] = str(cache)


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path)


def pytest_collection_modifyitems(items):
    """The FMU's tests go last, so that one worker does not wait while the other compiles its wrapper."""
    items.sort(key=lambda item: item.path.parent.name == "fmi")
