import pytest

from torch_cmcd.io.atomic import atomic_output


def write(path, *, overwrite, meanwhile=lambda: None):
    with atomic_output(path, overwrite=overwrite) as partial:
        partial.write_text("new")
        meanwhile()


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(ZeroDivisionError):
        write(tmp_path / "out", overwrite=True, meanwhile=lambda: 1 / 0)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(FileExistsError, match="--overwrite"):
        write(tmp_path / "out", overwrite=False, meanwhile=lambda: (tmp_path / "out").write_text("other"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["other"]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write(link, overwrite=True)
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)
