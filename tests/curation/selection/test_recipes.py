import shutil

import pytest

from qa_udfs.curation.selection.options import Selection
from qa_udfs.curation.selection.recipes import KINDS, needs_saving, read_recipe, save_recipe
from qa_udfs.errors import InputError, OutputError


def test_a_recipe_can_hold_every_option_of_the_command():
    from qa_udfs.cli.querying import select

    options = {each.opts[0].removeprefix("--") for each in select.params if each.opts[0].startswith("--")}
    assert options == {*KINDS, "recipe", "save-recipe"}


def test_a_saved_recipe_gives_the_same_selection_after_its_folder_has_moved(tmp_path):
    def options(root):
        return {
            "where": "label = \"ü\\\\\" AND\n path <> '😀\x7f'",
            "object_rows": False,
            "near_distinct": True,
            "not_like": [root / "test", "table:a.b", "s3://bucket/scores"],
            "similarity": 0.9,
            "top": 500,
            "per": "label",
            "leave": ["val", "test"],
            "decisions": root / "mine.csv",
            "split": (80, 10, 10),
            "seed": 0,
        }

    given = Selection.of(options(tmp_path / "a") | {"overwrite": True, "dropped": "d.csv", "link": False})
    save_recipe(tmp_path / "a/recipes/clean.toml", given.recipe)
    file = shutil.move(tmp_path / "a", tmp_path / "b") / "recipes/clean.toml"
    assert 'decisions = "../mine.csv"' in file.read_text()
    again, expected = Selection.of({"recipe": file}), Selection.of(options(tmp_path / "b"))
    assert (again.cut, again.export, again.recipe) == (expected.cut, expected.export, expected.recipe)
    assert (again.cut.object_rows, again.cut.leave, str(again.cut.split)) == (False, ("val", "test"), "80,10,10")


def test_given_options_win_and_turn_off_those_that_need_them(tmp_path):
    file = tmp_path / "r.toml"
    file.write_text(
        'where = "a"\nnear-distinct = true\nscenes = true\nsplit = [9, 1]\nseed = 3\ntop = "5%"\nper = ["x"]'
    )
    found = Selection.of({"recipe": file, "near_distinct": False, "split": "", "per": ("y",), "where": "b"})
    assert found.recipe == {"where": "b", "top": "5%", "per": ["y"]}
    with pytest.raises(InputError, match="add --split"):
        Selection.of({"recipe": file, "split": "", "seed": 1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "r.toml").write_bytes("# mine\r\nwhere = \"label = 'é'\"\r\nresize = 64\r\n".encode(encoding))
    assert read_recipe(tmp_path / "r.toml") == {"where": "label = 'é'", "resize": 64}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("near_distinct = true", "no option 'near_distinct'; did you mean near-distinct"),
        ("[select]\nwhere = 'a'", "no option 'select'"),
        ("distinct = 'false'", "distinct must be true or false, not 'false'"),
        ("resize = true", "resize must be a whole number"),
        ("resize = 0", "--resize cannot be 0"),
        ("top = 0.8", 'such as "20%"'),
        ("where = ['a', 'b']", "where must be text"),
        ("format = 'zip'", "--format takes one of"),
        ("similarity = 2", "must lie between"),
        ("seed = 0", "add --split"),
        ("leave = 'val'", "no option here makes one"),
        ("where = quality >= 45", "is not TOML.*line 1"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, text, message):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Selection.of({"recipe": tmp_path / "r.toml"})


def test_an_unset_variable_is_not_taken_for_no_cut():
    with pytest.raises(InputError, match="--top is empty"):
        Selection.of({"top": ""})


def test_only_a_recipe_is_replaced_and_only_when_asked(tmp_path):
    file = tmp_path / "r.toml"
    file.write_text("top = 5  # mine\ndistinct = true")
    assert not needs_saving(file, {"distinct": True, "top": 5}, overwrite=False)
    assert needs_saving(file, {"top": 6}, overwrite=True)
    with pytest.raises(OutputError, match="another recipe; add --overwrite"):
        needs_saving(file, {"top": 6}, overwrite=False)
    file.write_text("[project]\nname = 'mine'")
    with pytest.raises(OutputError, match="stays"):
        needs_saving(file, {"top": 6}, overwrite=True)
