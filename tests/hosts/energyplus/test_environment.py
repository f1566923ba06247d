"""What the engine's process inherits."""

import pytest

from cosim.hosts.energyplus.engine import _environment


@pytest.mark.parametrize(
    ("own", "passed"),
    [("", "glibc.malloc.hugetlb=1"), ("glibc.malloc.hugetlb=0", "glibc.malloc.hugetlb=1:glibc.malloc.hugetlb=0")],
)
def test_the_users_own_settings_have_the_last_word(monkeypatch, own, passed):
    monkeypatch.setenv("GLIBC_TUNABLES", own)
    monkeypatch.setenv("PLUGIN_FOLDER", "plugins")
    environment = _environment()
    assert (environment["GLIBC_TUNABLES"], environment["PLUGIN_FOLDER"]) == (passed, "plugins")
