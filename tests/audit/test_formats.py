"""What is particular to each agent's logs."""

from random import Random

import pytest
import zstandard

from tests.support.agent_logs import ClaudeLog, CodexLog, OpenCodeLog, one_late_write


@pytest.mark.parametrize(
    ("writer", "variable", "folder"),
    [
        (ClaudeLog, "CLAUDE_CONFIG_DIR", ".claude"),
        (CodexLog, "CODEX_HOME", ".codex"),
        (OpenCodeLog, "XDG_DATA_HOME", ".local/share"),
    ],
)
def test_the_agents_own_variable_moves_its_logs(
    writer, variable, folder, tmp_path, monkeypatch, audit
):
    elsewhere = tmp_path / "odd ?#% name"
    one_late_write(writer(elsewhere))
    assert audit()["late_writes"] == 0
    monkeypatch.setenv(variable, str(elsewhere / folder))
    assert audit()["late_writes"] == 1


class TestClaude:
    @pytest.fixture
    def log(self, home):
        log = ClaudeLog(home)
        log.begin(0)
        return log

    def test_lines_may_come_in_any_order(self, log, waits):
        log.call(5, 5, 11, "touch before")
        log.call(5, 12, 13, "touch late")
        log.message(10, 15)
        log.call(16, 16, 17, "touch after")
        Random(0).shuffle(log.records)
        log.save()
        assert waits() == [("Stop.", 5, ["touch late"])]

    def test_a_dequeue_is_matched_by_the_prompt_that_follows(self, log, waits):
        notice = "<task-notification>done"
        for at, text in [(10, notice), (11, "One."), (12, "Two.")]:
            log.queue("enqueue", at, text)
        for at, text in [(20, "One."), (30, notice), (40, "Two.")]:
            log.queue("dequeue", at)
            log.begin(at + 0.1, text)
        log.save()
        assert waits() == [("One.", 9, []), ("Two.", 28, [])]

    def test_a_message_that_was_never_delivered_makes_nothing_late(self, log, waits):
        log.queue("enqueue", 1, "Lost in a crash.")
        log.queue("enqueue", 2, "Taken back.")
        log.queue("popAll", 3, "Taken back.")
        log.queue("enqueue", 4, "Discarded.")
        log.queue("remove", 5, "Discarded.", reason="cleared")
        log.call(6, 6, 7, "touch wanted")
        log.queue("enqueue", 100, "Stop.")
        log.queue("remove", 102)
        log.queue("enqueue", 103, "Still waiting.")
        log.save()
        assert waits() == [("Stop.", 2, [])]

    def test_through_the_sdk_only_a_prompt_that_waited_is_mid_turn(self, home, waits):
        log = ClaudeLog(home)
        for entered, taken, text in [
            (0, 2, "Slow start."),
            (10, 10.03, "Idle."),
            (20, 24, "Stop."),
        ]:
            log.queue("enqueue", entered)
            log.queue("dequeue", taken)
            log.begin(taken + 0.01, text)
        log.save()
        assert waits() == [("Stop.", 4, [])]

    def test_the_sdks_messages_leave_the_queue_in_order_even_after_a_crash(self, log, waits):
        for entered in (1, 5, 10, 20):
            log.queue("enqueue", entered)
        for taken, text in [(5.03, "Resumed."), (30, "One."), (60, "Two.")]:
            log.queue("dequeue", taken)
            log.begin(taken + 0.01, text)
        log.call(12, 12, 13, "touch late")
        log.save()
        assert waits() == [("One.", 20, ["touch late"]), ("Two.", 40, [])]

    def test_what_an_editor_adds_is_left_out(self, log, waits):
        one_late_write(log, f"<ide_opened_file>{'a.py ' * 100}</ide_opened_file>\nStop.")
        assert waits() == [("Stop.", 5, ["touch late"])]

    def test_a_slash_command_is_no_message(self, log, waits):
        log.message(1, 2, "/compact")
        log.message(3, 4, "/etc/hosts is wrong.")
        log.save()
        assert waits() == [("/etc/hosts is wrong.", 1, [])]

    def test_with_no_start_record_a_call_begins_when_the_previous_one_ends(self, log, waits):
        log.call(5, None, 11, "touch before")
        log.call(5, None, 12, "touch late")
        log.call(5, None, 13, "touch denied", output="Permission denied", is_error=True)
        log.call(5, None, 14, "make failing", output="Exit code 2", is_error=True)
        log.message(10, 15)
        log.save()
        assert waits() == [("Stop.", 5, ["touch late", "make failing"])]


class TestCodex:
    @pytest.fixture
    def log(self, home):
        log = CodexLog(home)
        log.begin(0)
        return log

    def test_a_call_in_the_same_second_as_enter_is_not_late(self, log, waits):
        log.typed(10, "Stop.")
        log.call(5, 10.9, 12, "touch perhaps")
        log.call(5, 11.1, 12, "touch late")
        log.delivered(15, "Stop.")
        log.save()
        assert waits() == [("Stop.", 4, ["touch late"])]

    def test_a_quick_command_after_delivery_is_not_late(self, log, waits):
        log.message(10, 15)
        log.add("response_item", 15.01, type="custom_tool_call", name="exec", call_id="script")
        log.item("CommandExecution", 15.02, 15.02, command=["touch", "after"])
        log.save()
        assert waits() == [("Stop.", 5, [])]

    def test_the_same_words_are_matched_in_order_and_within_their_turn(self, log, waits):
        log.typed(5, "Go on.")  # and never delivered
        log.begin(100, "Go on.")
        log.message(110, 115, "Go on.")
        log.message(120, 122, "Go on.")
        log.save()
        assert waits() == [("Go on.", 5, []), ("Go on.", 2, [])]

    def test_with_no_history_a_message_has_no_wait(self, log, waits, shown):
        one_late_write(log)
        (log.folder / "history.jsonl").unlink()
        assert waits() == [("Stop.", None, [])]
        assert shown().startswith("Late writes could not be measured.")
        one_late_write(ClaudeLog(log.folder.parent))
        assert "Not measured: 1 message whose Enter is not in the logs" in shown()

    def test_esc_ends_a_wait(self, log, waits):
        log.typed(9, "Stop.")
        log.typed(10, "/status")
        log.call(5, 12, 13, "touch late")
        log.add("event_msg", 15.5, type="turn_aborted")
        log.begin(15.6, "Stop.")
        log.save()
        assert waits() == [("Stop.", 5.5, ["touch late"])]

    def test_a_script_counts_by_the_calls_that_it_makes(self, log, waits):
        log.add("response_item", 11, type="custom_tool_call", name="exec", call_id="script")
        log.item("FileChange", 12, 12, changes={"a.py": {}})
        log.item("FileChange", 13, 13, changes={"b.py": {}}, status="declined")
        log.item("CommandExecution", 14, 14, command=["touch", "own"], source="user_shell")
        log.message(10, 15)
        log.save()
        assert waits() == [("Stop.", 5, ["a.py"])]

    def test_an_archived_and_compressed_rollout_is_read(self, log, waits):
        file = one_late_write(log)
        (archive := log.folder / "archived_sessions").mkdir()
        (archive / f"{file.name}.zst").write_bytes(zstandard.compress(file.read_bytes()))
        file.unlink()
        assert waits() == [("Stop.", 5, ["touch late"])]

    def test_a_thread_of_its_own_is_no_session(self, home, audit):
        one_late_write(CodexLog(home, source="thread_title"))
        assert audit()["sessions"] == 0


class TestOpenCode:
    @pytest.fixture
    def log(self, home):
        log = OpenCodeLog(home)
        log.prompt(0, "The task.")
        return log

    @pytest.mark.parametrize(
        ("finish", "entered", "counted"),
        [("tool-calls", 10.5, 1), ("tool-calls", 60, 0), ("stop", 10.5, 0), ("stop", 9, 1)],
    )
    def test_a_message_between_two_steps(self, log, audit, finish, entered, counted):
        log.step(0, completed=10, finish=finish)
        log.prompt(entered, "Stop.")
        log.step(entered + 2)
        log.save()
        assert audit()["messages"] == counted

    def test_a_step_that_missed_the_message_does_not_deliver_it(self, log, waits):
        [task] = log.messages
        log.step(0, completed=10, finish="tool-calls")
        log.prompt(10, "Stop.")
        log.step(10.1, parentID=task)
        log.call(12, 12, 13, "touch late")
        log.call(12, 12, 13, "touch denied", status="error")
        log.step(15)
        log.save()
        assert waits() == [("Stop.", 5, ["touch late"])]

    def test_esc_ends_a_wait_and_opencodes_own_text_is_no_message(self, log, waits):
        log.step(0, completed=15, error={"name": "MessageAbortedError"})
        log.prompt(10, "Stop.")
        log.prompt(11, "Continue.", synthetic=True)
        log.begin(5000, "The next day.")
        log.save()
        assert waits() == [("Stop.", 5, [])]

    def test_a_forks_copied_messages_do_not_count_again(self, home, audit):
        one_late_write(OpenCodeLog(home))
        fork = OpenCodeLog(home, created=100)
        one_late_write(fork)
        fork.begin(110)
        fork.save()
        assert (audit()["sessions"], audit()["messages"]) == (2, 1)
