"""A state folder that commit 420c64c wrote, with its journal and snapshots, opens whole.

`formats/420c64c/record.py` made it, by running that commit's proxy through four scripted
sessions and a crash. Never edit or regenerate what it wrote:

    journal.sql    the journal, with every kind of record except two that only workflows make
    files.tar.gz   the snapshots and the project
    answers.json   what that commit's control API gave on opening them, by path
"""

import json
import math
import tarfile
from pathlib import Path

import pytest

from tests.support.rig import comment

FIXTURE = Path(__file__).parent / "formats" / "420c64c"
ANSWERS = json.loads((FIXTURE / "answers.json").read_text())
LINES = "".join(f"{n}\n" for n in range(9))
CENTURY = "36500d"


@pytest.fixture
async def rig(start, database, tmp_path):
    with tarfile.open(FIXTURE / "files.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    database.execute((FIXTURE / "journal.sql").read_text())
    # The fixture ages, and by default it would be pruned.
    return await start(
        workspace="project", limits={"keep_journal": "never"}, snapshots={"keep_for": CENTURY}
    )


def differences(old, new, place):
    """Where `new` lacks something that `old` has. An object may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, ...), f"{place}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=1e-15):  # SQLite may misread a dumped time's last bit
            yield place, old, new
    elif (type(old), old) != (type(new), new):
        yield place, old, new


def files(rig):
    return {file.name: file.read_text() for file in (rig.file.parent / "project").iterdir()}


async def test_every_view_receipt_and_diff_is_still_given(rig):
    found = []
    for path, old in ANSWERS.items():
        found += differences(old, await rig.control("GET", "", session=path), path)
    assert found == []


async def test_an_old_edit_is_shown_undone_and_restored(rig):
    [edit] = (await rig.control("GET", "/diff?effect=e1"))["effects"]
    assert "-old\n+new\n" in edit["diff"]
    before = files(rig)
    assert before["a.py"] == f"new\n{LINES}by the user\n"

    await rig.judge(drop=["e1"])
    assert files(rig) == before | {"a.py": f"old\n{LINES}by the user\n"}
    await rig.judge(restore=["e1"])
    assert files(rig) == before


async def test_old_undos_are_restored_and_the_rest_of_a_split_step_is_undone(rig):
    before = files(rig)
    assert (before["b.py"], before.pop("one.txt")) == (f"old\n{LINES}", "one\n")
    await rig.judge(restore=["e2", "e4"], drop=["e3"])
    assert files(rig) == before | {"b.py": f"new\n{LINES}", "two.txt": "two\n"}


async def test_a_parked_call_is_sent_only_on_the_users_word(rig):
    await rig.view("parked")
    assert rig.tracker.writes == []
    await rig.control("POST", "/verdicts", {"keep": ["e1"]}, session="parked")
    await rig.control("POST", "/commit", session="parked")
    assert rig.tracker.writes == [comment(9, "Later.")]
