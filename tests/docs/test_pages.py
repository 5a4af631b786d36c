import re

import click
import pytest

import qa_udfs
from benchmarks.recipes import CLASSIFIER, GENERATOR, RECIPES
from qa_udfs.cli import cli
from qa_udfs.scoring.registry import METHODS
from scripts import write_reference
from tests.docs.pages import BLOCK, OUTPUT, PAGES, ROOT, RUNNABLE, SLOW, examples


def prose(path):
    return BLOCK.sub("", path.read_text())


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(ROOT / page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("page", PAGES)
def test_no_example_escapes_the_tests_without_a_reason(page):
    assert not re.search(r"```|^\n {4}\S", prose(ROOT / page), re.MULTILINE)
    for example in examples((ROOT / page).read_text()):
        assert example.language in (*RUNNABLE, "text", "csv", "toml")
        assert example.note in ("", SLOW, OUTPUT) or example.note.startswith("not run: ")


def test_the_generated_reference_is_current():
    for path, text in write_reference.pages().items():
        assert path.read_text() == text, "run `make docs`"


def test_every_option_and_public_name_is_explained():
    options = [each for command in cli.commands.values() for each in command.params if isinstance(each, click.Option)]
    assert [each.name for each in options if (each.help or "[").startswith("[")] == []
    assert [name for name in qa_udfs.__all__ if not getattr(qa_udfs, name).__doc__] == []


def test_the_options_that_the_pages_name_exist():
    known = {name for each in cli.commands.values() for p in each.params for name in (*p.opts, *p.secondary_opts)}
    of_other_programs = {
        "--py-files",
        "--conf",
        "--properties-file",
        "--packages",
        "--files",
        "--archives",
        "--local-dir",
    }
    named = {name for page in PAGES for name in re.findall(r"(?<![\w-])--[a-z][a-z-]+", prose(ROOT / page))}
    assert named - known - of_other_programs == {"--help", "--version"}


def test_the_accuracy_page_names_every_method():
    assert all(f"`{name}`" in (ROOT / "docs/accuracy.md").read_text() for name in METHODS)


def test_the_changelog_starts_with_this_version():
    version = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == version


def test_the_recipes_that_the_pages_give_are_the_measured_ones():
    for name, files in ((CLASSIFIER, ["scripts/run.sh"]), (GENERATOR, [])):
        for file in ("README.md", "docs/filtering.md", *files):
            assert f'--where "{RECIPES[name]["where"]}"' in (ROOT / file).read_text(), file
