"""Saving loses nothing, and says when the place or the suffix is wrong."""

import errno
import os
import stat
import warnings
from contextlib import contextmanager
from pathlib import Path

import pytest

import balance_magic as bm
from balance_magic._runtime.files import write_safely
from balance_magic.views import dispatch
from balance_magic.views.document import Grid
from support import make_study

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and limits on file size")
OLD, NEW = b"older " * 1000, b"newer " * 3000


@pytest.fixture(scope="module")
def report():
    return bm.balance_check(make_study(60), "treat", headline="graph")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "a.html").write_bytes(OLD)
    return tmp_path / "a.html"


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setitem(dispatch._SAVED, bm.BalanceReport, (pytest.fail, pytest.fail))


@contextmanager
def disk_full_at(size):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@posix
@pytest.mark.parametrize("room", [0, 4096, 10_000])
@pytest.mark.parametrize("linked", [False, True])
def test_a_write_that_fails_leaves_the_folder_as_it_was(file, room, linked):
    if linked:
        os.link(file, file.with_name("b.html"))
    before = {each: each.read_bytes() for each in file.parent.iterdir()}
    for path in (file, file.with_name("new.html")):
        with pytest.raises(OSError, match="too large"), disk_full_at(room):
            write_safely(path, NEW)
    assert {each: each.read_bytes() for each in file.parent.iterdir()} == before


def test_an_interrupted_save_leaves_the_older_file(report, file, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        report.save(file)
    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], OLD)


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links_permissions_and_owners_stay(file, link):
    other = file.with_name("b.html")
    link(file, other)
    file.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(file, 1234, 1234)
    os.utime(file, (0, 0))
    before = file.stat()
    write_safely(other, b"short")
    assert (file.read_bytes(), other.samefile(file)) == (b"short", True)
    assert (stat.S_IMODE(file.stat().st_mode), file.stat().st_uid) == (0o640, before.st_uid)
    assert file.stat().st_mtime > 0


def test_a_new_file_has_the_usual_permissions(file):
    write_safely(file.with_name("b.html"), NEW)
    assert file.with_name("b.html").stat().st_mode == file.stat().st_mode


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
def test_a_file_that_cannot_be_replaced_is_overwritten(file, code, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "replace", refuse)
    write_safely(file, NEW)
    assert (list(file.parent.iterdir()), file.read_bytes()) == ([file], NEW)


@posix
def test_a_pipe_and_an_open_stream_are_written_to(file):
    pipe = file.with_name("pipe")
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_safely(pipe, b"page")
        assert (reader.read(), pipe.is_fifo()) == (b"page", True)
    with file.open("r+b") as stream:
        write_safely(Path(f"/dev/fd/{stream.fileno()}"), b"page")
        assert os.pread(stream.fileno(), 100, 0) == b"page"


@pytest.mark.usefixtures("no_work")
def test_a_wrong_place_is_refused_before_any_work(report, file, monkeypatch):
    with pytest.raises(FileNotFoundError, match="results does not exist") as caught:
        report.save(file.parent / "results" / "a.tex")
    assert isinstance(caught.value, bm.BalanceError)
    assert caught.value.errno == errno.ENOENT
    with pytest.raises(IsADirectoryError, match="is a folder"):
        report.save(file.parent)
    with pytest.raises((NotADirectoryError, FileNotFoundError)):
        report.save(file / "a.html")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    with pytest.raises(PermissionError, match="no permission"):
        report.save(file)


@pytest.mark.parametrize("name", ["a.pdf", "a.DOC", "a.xlsx", "a.csv", "a.png", "a.md"])
def test_another_formats_suffix_gets_html_and_a_warning_that_comes_first(report, name, tmp_path, monkeypatch):
    monkeypatch.setitem(dispatch._SAVED, bm.BalanceReport, (pytest.fail, lambda _: []))
    path = tmp_path / name
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning):
            report.save(path)
    assert not path.exists()
    with pytest.warns(UserWarning, match=f"web page.*not a {path.suffix.lower()} file"):
        report.save(path)
    assert path.read_bytes().startswith(b"<!DOCTYPE")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["a.HTM", "a", "a.2024"])
def test_a_suffix_that_names_no_other_format_gets_no_warning(report, name, tmp_path, monkeypatch):
    monkeypatch.setitem(dispatch._SAVED, bm.BalanceReport, (pytest.fail, lambda _: []))
    report.save(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"<!DOCTYPE")


def test_word_does_not_read_the_table_again_for_each_row(monkeypatch):
    table = pytest.importorskip("docx.table")
    from balance_magic.views.render import word

    reads, cells = [], table.Table._cells.fget
    monkeypatch.setattr(table.Table, "_cells", property(lambda self: reads.append(1) or cells(self)))
    word.render([Grid(["name", "value"], [["a", "1"]] * 50)])
    assert len(reads) <= 2
