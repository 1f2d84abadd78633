"""Where machine code is kept, and whose code is run."""

import os
import tempfile

import pytest

from streamlm import StreamlmWarning
from streamlm.native import cache

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs Unix's rights")


@pytest.fixture(autouse=True)
def no_usual_folders(monkeypatch, tmp_path):
    for name in ("STREAMLM_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    for name in ("home", "temporary", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.chdir(tmp_path / "work")


@pytest.mark.parametrize("opened", ["", "code"], ids=["folder", "file"])
@pytest.mark.parametrize("mode", [0o777, 0o775, None])
def test_code_that_others_could_have_written_is_ignored(tmp_path, opened, mode):
    cache.write("code", b"first")
    assert cache.read("code") == b"first"
    path = tmp_path / "home" / ".cache" / "streamlm" / opened
    if mode:
        path.chmod(mode)
    elif os.geteuid() == 0:
        os.chown(path, 12345, -1)
    else:
        pytest.skip("only root can give a file away")
    with pytest.warns(StreamlmWarning, match="other"):
        assert cache.read("code") is None
    cache.write("code", b"second")
    assert cache.read("code") == b"second"


def test_a_generous_umask_does_not_spoil_the_cache():
    earlier = os.umask(0)
    try:
        cache.write("code", b"kept")
    finally:
        os.umask(earlier)
    assert cache.read("code") == b"kept"


@pytest.mark.parametrize("home", ["~", "absent", "/nonexistent/streamlm-home"])
def test_without_a_home_the_code_goes_to_the_temporary_folder(monkeypatch, tmp_path, home):
    monkeypatch.setenv("HOME", home)
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    cache.write("code", b"kept")
    assert cache.read("code") == b"kept"
    assert cache.writable_folder().parent == tmp_path / "temporary" and not os.listdir()
