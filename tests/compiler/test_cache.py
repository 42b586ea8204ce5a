"""Compiled code is kept between processes. Most tests stand in for a new one by forgetting what this one holds."""

import errno
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from jaxweb.compiler import cache
from jaxweb.compiler.cpu import HOST, Cpu
from jaxweb.compiler.kernel import Kernel
from jaxweb.compiler.records import Memory

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("empty_cache")]


def is_loaded(factor=2, dtype=float, cpu=HOST):
    cache._recent.clear()
    with mock.patch.object(Cpu, "object_code", autospec=True, side_effect=Cpu.object_code) as compiling:
        (found,) = Kernel(lambda _, x: (factor * x,)).map(None, np.ones(1, dtype), Memory(cpu), usual_length=8)
    assert found.tolist() == [factor]
    return not compiling.called


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_code_is_kept_once_and_privately(empty_cache):
    assert [is_loaded(), is_loaded()] == [False, True]
    assert (mode(empty_cache), [mode(file) for file in empty_cache.iterdir()]) == (0o700, [0o600])


@pytest.mark.parametrize("damage", [lambda whole: b"", lambda whole: whole[:-9], lambda whole: whole[:-9] + bytes(9)])
def test_a_damaged_entry_heals(damage, empty_cache):
    is_loaded()
    (entry,) = empty_cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_each_processor_loads_only_its_own_code():
    assert [is_loaded(cpu=cpu) for cpu in [HOST, Cpu(HOST.triple, "", "")] * 2] == [False, False, True, True]


def test_the_key_is_what_was_traced():
    assert [is_loaded(), is_loaded(3), is_loaded(dtype=int), is_loaded(3)] == [False, False, False, True]


def test_an_entry_is_plain_object_code(empty_cache):
    is_loaded()
    assert next(empty_cache.iterdir()).read_bytes().partition(b"\n")[2][:4] in (b"\x7fELF", b"\xcf\xfa\xed\xfe")


@pytest.mark.parametrize("off", [{"jax_enable_compilation_cache": False}, {"jax_compilation_cache_dir": ""}])
def test_a_cache_that_is_off_is_neither_read_nor_written(off, set_jax, empty_cache):
    is_loaded()
    set_jax(**off)
    assert not is_loaded()
    next(empty_cache.iterdir()).unlink()
    is_loaded()
    assert not list(empty_cache.iterdir())


def test_a_folder_given_to_jax_is_used_even_after_the_first_compilation(set_jax, tmp_path):
    is_loaded()
    given = tmp_path / "given"
    given.mkdir()
    given.chmod(0o775)
    set_jax(jax_compilation_cache_dir=str(given))
    assert [is_loaded(), is_loaded()] == [False, True]
    assert (mode(given), len(list(given.glob("jaxweb-*/*")))) == (0o775, 1)


def test_an_address_that_only_jax_can_reach_leaves_the_default(set_jax, empty_cache):
    set_jax(jax_compilation_cache_dir="gs://bucket")
    assert cache.location() == empty_cache


def test_a_home_that_cannot_be_written_costs_only_time(empty_cache):
    empty_cache.parent.touch()  # unlike permissions, a file in the way stops root too
    assert [is_loaded(), is_loaded()] == [False, False]


def test_a_full_disk_is_still_read_and_gets_no_drafts(empty_cache, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as disk:
        disk.setattr(Path, "replace", no_room)
        assert [is_loaded(), is_loaded(), list(empty_cache.iterdir())] == [False, False, []]
    is_loaded()
    monkeypatch.setattr(os, "utime", no_room)
    assert is_loaded()


def test_an_open_folder_is_closed_and_what_others_could_have_written_is_not_read(empty_cache):
    cache.put("key", b"code")
    empty_cache.chmod(0o777)
    assert (cache.get("key"), mode(empty_cache)) == (b"code", 0o700)
    next(empty_cache.iterdir()).chmod(0o620)
    assert cache.get("key") is None


def test_another_users_folder_is_not_used(empty_cache, monkeypatch):
    cache.put("key", b"code")
    monkeypatch.setattr(cache, "_USER", os.getuid() + 1)
    cache.put("other", b"code")
    assert (cache.get("key"), len(list(empty_cache.iterdir()))) == (None, 1)


def test_one_entry_cannot_pass_for_another(empty_cache):
    cache.put("a", b"1")
    cache.put("b", b"2")
    first, second = empty_cache.iterdir()
    first.replace(second)
    assert (cache.get("a"), cache.get("b")) == (None, None)


def test_the_least_recently_used_goes_first(set_jax, empty_cache):
    set_jax(jax_compilation_cache_max_size=3_500_000)
    code = bytes(10**6)
    empty_cache.mkdir(parents=True)
    for name in ("killed.draft", "notes.txt"):
        (empty_cache / name).write_bytes(code)
    for key in "abc":
        cache.put(key, code)
        for file in empty_cache.iterdir():  # an hour passes
            os.utime(file, (0, file.stat().st_mtime - 3600))
    cache.get("a")
    cache.put("d", code)
    assert [key for key in "abcd" if cache.get(key)] == ["a", "c", "d"]
    assert [file.name for file in empty_cache.iterdir() if file.suffix != ".entry"] == ["notes.txt"]


def test_a_reader_always_finds_a_whole_entry_while_others_replace_it():
    values = [bytes([number]) * 10**6 for number in range(4)]

    def put_and_get(value):
        cache.put("key", value)
        return cache.get("key") in values

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(put_and_get, values * 10))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the default folder is elsewhere")
def test_a_new_process_loads_the_code_by_default_and_prints_nothing(tmp_path):
    code = """
import numpy
from jaxweb.compiler import cpu, kernel, records
compile_ = cpu.Cpu.object_code
cpu.Cpu.object_code = lambda *given: print("compiled") or compile_(*given)
kernel.Kernel(lambda _, x: (x @ x,)).map(None, numpy.ones((1, 9, 9)), records.Memory(cpu.HOST), usual_length=9)
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]

    def output(**more):
        words = [sys.executable, "-c", code]
        return subprocess.check_output(words, env=environment | more, stderr=subprocess.STDOUT, text=True)

    assert [output(), output(), output(JAX_ENABLE_COMPILATION_CACHE="false")] == ["compiled\n", "", "compiled\n"]
    assert list(tmp_path.glob("jaxweb/*.entry"))
