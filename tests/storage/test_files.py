import errno
import os
import sys
import threading

import pytest

from moe_stream.errors import StateError
from moe_stream.storage.files import locked, write_atomic


def test_write_keeps_mode_and_symlink_and_leaves_no_litter(tmp_path):
    real, link = tmp_path / "real.moe", tmp_path / "link.moe"
    real.write_bytes(b"old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomic(link, b"new")
    assert link.is_symlink()
    assert real.read_bytes() == b"new"
    assert real.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(tmp_path)) == ["link.moe", "real.moe"]


def test_data_is_synced_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    path, seen = tmp_path / "a.moe", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(path.exists()))
    write_atomic(path, b"x")
    assert seen == [False, True]


def test_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "a.moe"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StateError, match=r"a\.moe: No space left.*Free some disk space"):
        write_atomic(path, b"new")
    assert path.read_bytes() == b"old"
    assert os.listdir(tmp_path) == ["a.moe"]


def test_folders_are_neither_replaced_nor_created(tmp_path):
    with pytest.raises(StateError, match="folder"):
        write_atomic(tmp_path, b"x")
    with pytest.raises(StateError, match="Create the folder"):
        write_atomic(tmp_path / "no" / "a.moe", b"x")
    with pytest.raises(StateError, match="Create the folder"), locked(tmp_path / "no" / "a.moe"):
        pass
    assert os.listdir(tmp_path) == []


def test_longest_file_name(tmp_path):
    path = tmp_path / ("é" * 127)
    with locked(path):
        write_atomic(path, b"x")
    assert path.read_bytes() == b"x"


def test_lock_makes_read_change_write_safe(tmp_path):
    path = tmp_path / "count"
    path.write_text("0")

    def add():
        for _ in range(5):
            with locked(path):
                write_atomic(path, str(int(path.read_text()) + 1).encode())

    threads = [threading.Thread(target=add) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert path.read_text() == "20"


def test_lock_clears_what_a_killed_writer_left(tmp_path):
    ours, theirs = tmp_path / ".a.moe.0123456789abcdef.tmp", tmp_path / ".b.moe.0123456789abcdef.tmp"
    ours.touch()
    theirs.touch()
    with locked(tmp_path / "a.moe"):
        assert not ours.exists()
    assert theirs.exists()


@pytest.mark.parametrize(
    ("umask", "state_mode", "mode"), [(0o002, 0o600, 0o664), (0o077, 0o600, 0o600), (0o022, 0o660, 0o664)]
)
def test_whoever_may_write_a_state_may_lock_it(tmp_path, umask, state_mode, mode):
    (tmp_path / "a.moe").touch()
    (tmp_path / "a.moe").chmod(state_mode)
    before = os.umask(umask)
    try:
        with locked(tmp_path / "a.moe"):
            assert (tmp_path / ".a.moe.lock").stat().st_mode & 0o777 == mode
    finally:
        os.umask(before)


def test_a_long_name_is_cut_between_characters(tmp_path):
    with locked(tmp_path / ("語" * 80)):
        assert [name.encode() for name in os.listdir(tmp_path)] == [f".{'語' * 66}.lock".encode()]


def test_on_windows_a_write_waits_for_a_reader(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, os.replace

    def busy(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", busy)
        patch.setattr("sys.platform", "win32")
        write_atomic(tmp_path / "a.moe", b"new")
    assert (tmp_path / "a.moe").read_bytes() == b"new"


@pytest.mark.skipif(sys.platform == "win32", reason="needs fcntl")
def test_a_file_system_without_flock(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    number = errno.ENOSYS
    test_lock_makes_read_change_write_safe(tmp_path)
    number = errno.ENOLCK
    with pytest.raises(StateError, match="Cannot lock"), locked(tmp_path / "count"):
        pass
