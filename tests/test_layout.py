"""Imports point one way, and importing the package changes nothing in the user's program."""

import ast
import os
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "src" / "phenomcal"
FLOORS = [
    {"errors", "files", "bilby_private", "migrations"},
    {"waveform"},
    {"settings"},
    {"reference", "calibration"},
    {"inputs"},
    {"likelihood"},
    {"search"},
    {"inference"},
    {"training"},
    {"report"},
    {"analysis", "preflight"},
    {"paper"},
    {"environments", "cli"},
]
FLOOR = {room: number for number, rooms in enumerate(FLOORS) for room in rooms}
TREES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text()
    )
    for file in PACKAGE.rglob("*.py")
    if file.parent != PACKAGE or file.stem != "__init__"
}


def imported(tree):
    """Our modules that it imports, at its top or inside a function."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.add(whole if whole.removeprefix("phenomcal.") in TREES else node.module)
    return {name.removeprefix("phenomcal.") for name in names if name.split(".")[0] == "phenomcal"}


def test_an_import_inside_a_function_is_seen():
    code = "def f():\n    import phenomcal.cli\n    from phenomcal.inputs import noise\n    import numpy"
    assert imported(ast.parse(code)) == {"cli", "inputs.noise"}


@pytest.mark.parametrize("room", sorted(FLOOR))
def test_no_room_imports_one_above_it(room):
    own = [tree for name, tree in TREES.items() if name.split(".")[0] == room]
    assert own
    assert not {name for tree in own for name in imported(tree) if FLOOR[name.split(".")[0]] > FLOOR[room]}


def test_every_room_has_a_floor_and_no_files_import_each_other_in_a_circle():
    assert {name.split(".")[0] for name in TREES} == set(FLOOR)
    order = TopologicalSorter({name: imported(tree) for name, tree in TREES.items()}).static_order()
    assert set(order) == set(TREES)


def test_no_folder_outgrows_one_job():
    lines = Counter()
    for file in PACKAGE.rglob("*.py"):
        lines[file.parent.name, file.parent.parent.name] += len(file.read_text().splitlines())
    assert {folder: count for folder, count in lines.items() if count > 2500} == {}


def test_the_examples_import_only_public_names():
    for file in (PACKAGE.parents[1] / "examples").glob("*.py"):
        assert imported(ast.parse(file.read_text())) <= {"phenomcal"}


def test_no_two_classes_share_a_name():
    classes = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and node.name[0] != "_"
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_nothing_reads_the_call_stack_or_scans_for_subclasses():
    used = {
        node.attr for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.Attribute)
    }
    assert not used & {"_getframe", "currentframe", "f_back", "__subclasses__"}


def test_jax_keeps_its_dispatch_setting_outside_the_workflow():
    script = (
        "import phenomcal.waveform.precision as p; print(p.jax.config.read('jax_cpu_enable_async_dispatch'))"
    )
    answers = [
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PHENOMCAL_SYNCHRONOUS_JAX": asked}
        )
        for asked in ("", "1")
    ]
    assert answers == [b"True\n", b"False\n"]
