"""Sessions that ran through the proxy. A real proxy writes the journal."""

import pytest

from revise_proxy.config.paths import Home
from revise_proxy.conversation.notices import TAG
from tests.support.agent_logs import WRITERS, ClaudeLog, one_late_write
from tests.support.rig import comment, label


@pytest.mark.parametrize("writer", WRITERS)
def test_a_receipt_sets_a_session_apart_and_a_mention_does_not(writer, home, audit, shown):
    for text in (f"Words.\n\n{TAG} Some receipt.", f"Its lines begin with {TAG} always."):
        log = writer(home)
        one_late_write(log)
        log.begin(100)
        log.reply(101, text)
        log.save()

    found = audit()
    assert (found["sessions"], found["messages"], found["late_writes"]) == (1, 1, 1)
    assert (found["through_proxy"]["sessions"], found["through_proxy"]["messages"]) == (1, 1)
    assert "What it did in 1 session is unknown" in shown()
    assert "replies stopped" not in shown()


async def test_the_journal_says_what_was_stopped_and_undone(start, database, home, audit):
    rig = await start(review="drop", workspace="none")
    Home.find(rig.file).leave_signpost()  # as `serve` does, for its `state_dir:`
    await rig.agent.step(label(1), comment(1), comment(2))
    answer, stale = await rig.agent.ask()
    stale.call("close", id=1).call("close", id=2).call("close", id=3).text("Closing.")
    await answer.shows("Closing.")
    await rig.say("no, none of those")
    (await rig.model.request()).text("Nothing, then.").finish()
    await answer.end()
    await rig.until(lambda: not any(effect.busy for effect in rig.session.ledger.effects.open))
    await rig.revise(op="control", forbid="comment")
    assert (await rig.agent.call("comment", id=3, body="Fixed.")).refused == "forbidden"
    await rig.revise(op="control", lift="comment")  # This puts all earlier records on disk too.
    one_late_write(ClaudeLog(home, "default"))
    one_late_write(ClaudeLog(home, "direct"))
    expected = {
        "sessions": 1,
        "sessions_without_journal": 0,
        "messages": 1,
        "stopped_replies": 1,
        "stopped_calls": 4,  # three in the reply, and the forbidden one
        "dropped_calls": 2,
        "undone_calls": 1,
    }
    assert audit()["through_proxy"] == expected  # while the proxy runs

    await rig.stop()
    database.execute(
        "INSERT INTO records VALUES ('default', 1000, 0, 'FromTheFuture', '{}');"
        "INSERT INTO records VALUES ('default', 1001, 0, 'Settled', '{broken');"
    )
    before = database.content(), sorted(database.path.parent.iterdir())
    found = audit()
    assert (found["through_proxy"], found["late_writes"]) == (expected, 1)
    assert found["records"]["broken"] == 1
    assert (database.content(), sorted(database.path.parent.iterdir())) == before


def test_a_damaged_journal_is_named(tmp_path, home, audit):
    one_late_write(ClaudeLog(home))
    journal = tmp_path / "user-state" / "revise-proxy" / "project" / "journal.sqlite3"
    journal.parent.mkdir(parents=True)
    journal.write_text("something else" * 100)
    found = audit()
    assert (found["late_writes"], list(found["unreadable"])) == (1, [str(journal)])
