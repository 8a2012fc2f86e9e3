import pytest

from revise_proxy.conversation.early_reports import EarlyReports


@pytest.fixture
def reports():
    return EarlyReports()


def test_a_message_counts_once_whichever_report_comes_first(reports):
    assert (reports.is_news("no"), reports.news_in("no\n")) == (True, None)
    assert (reports.news_in("wait"), reports.is_news("wait")) == ("wait", False)


def test_the_same_words_typed_twice_count_twice(reports):
    assert [reports.is_news("stop"), reports.is_news("stop")] == [True, True]
    assert [reports.news_in("stop") for _ in range(3)] == [None, None, "stop"]


def test_only_the_unheard_lines_of_joined_messages_are_news(reports):
    reports.is_news("no")
    reports.is_news("use tabs")
    assert reports.news_in("no\nuse tabs\ndo not push") == "do not push"


def test_a_withdrawn_message_does_not_swallow_a_later_one(reports):
    reports.is_news("no")
    reports.keep_only([])
    assert reports.news_in("no") == "no"


def test_a_hook_that_overtakes_a_slow_control_does_not_run_it_again(reports):
    reports.begin_control("revise: undo")
    rest, answer = reports.without_controls("revise: undo\n")
    assert (rest, "still under way" in answer) == ("", True)


def test_a_control_that_a_cancel_has_lost_does_not_answer_for_a_later_one(reports):
    reports.begin_control("revise: status").answer = "old"
    reports.begin_control("revise: status").answer = "new"
    assert reports.without_controls("revise: status") == ("", "new")
    reports.forget_control("revise: status")
    assert reports.without_controls("revise: status") == ("revise: status", None)
