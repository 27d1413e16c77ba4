from pathlib import Path

import pytest

from hydraulics.errors import InputError
from schemas.output import output_file, output_folder


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("name", ["new/out", "."])
def test_output_appears_only_at_the_end(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with output_folder(Path(name)) as folder:
        fill(folder, {"data/a.csv": "new"})
        assert not Path(name, "data").exists()
    assert contents(tmp_path) == {str(Path(name, "data/a.csv")): "new"}


@pytest.mark.parametrize("output", [output_folder, output_file])
def test_an_interruption_leaves_nothing(tmp_path, output):
    with pytest.raises(KeyboardInterrupt), output(tmp_path / "new" / "out") as path:
        (path / "a.csv" if path.is_dir() else path).write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_a_failed_overwrite_keeps_the_earlier_output(tmp_path):
    fill(tmp_path, {"a.csv": "old"})
    with pytest.raises(OSError, match="full"), output_folder(tmp_path, overwrite=True) as folder:
        fill(folder, {"a.csv": "half"})
        raise OSError("full")
    assert contents(tmp_path) == {"a.csv": "old"}


def test_overwriting_removes_the_earlier_result_and_nothing_else(tmp_path):
    mine = {"net.inp": "mine", "data/notes.txt": "mine", "mine.csv": "mine"}
    units = '{"tables": {"a.csv": "m", "b.csv": "m", "../outside.csv": "m"}}'
    fill(tmp_path / "out", mine | {"a.csv": "", "b.csv": "", "data/9.parquet": ""})
    fill(tmp_path, {"out/units.json": units, "outside.csv": "mine"})
    new = {"a.csv": "new", "data/0.parquet": "new", "units.json": "{}"}
    with output_folder(tmp_path / "out", overwrite=True) as folder:
        fill(folder, new)
    assert contents(tmp_path / "out") == mine | new
    assert (tmp_path / "outside.csv").exists()


@pytest.mark.parametrize(
    ("output", "name", "overwrite", "cause"),
    [
        (output_folder, ".", False, "not empty.*--overwrite"),
        (output_folder, "a.csv", True, "this is a file"),
        (output_folder, "a.csv/out", False, "part of this path is a file"),
        (output_file, "a.csv", False, "exists.*--overwrite"),
        (output_file, ".", True, "not a file"),
    ],
)
def test_refused_before_any_work(tmp_path, output, name, overwrite, cause):
    fill(tmp_path, {"a.csv": "old"})
    with pytest.raises(InputError, match=cause), output(tmp_path / name, overwrite):
        pytest.fail("the work was begun")
    assert contents(tmp_path) == {"a.csv": "old"}


def test_the_slower_of_two_runs_does_not_overwrite_the_faster(tmp_path):
    with pytest.raises(InputError, match="not empty"), output_folder(tmp_path / "out") as slow:
        fill(slow, {"a.csv": "slow"})
        with output_folder(tmp_path / "out") as fast:
            fill(fast, {"a.csv": "fast"})
    assert contents(tmp_path) == {"out/a.csv": "fast"}


def test_a_file_is_replaced_when_told(tmp_path):
    fill(tmp_path, {"a.csv": "old"})
    with output_file(tmp_path / "a.csv", overwrite=True) as file:
        file.write_text("new")
    assert contents(tmp_path) == {"a.csv": "new"}
