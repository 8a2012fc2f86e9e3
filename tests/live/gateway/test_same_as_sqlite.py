"""The journal's tests, those of tenants, and the orderings of commits, on PostgreSQL."""

from tests.journal.test_old_sessions import *  # noqa: F403
from tests.journal.test_store import *  # noqa: F403
from tests.server.test_tenants import *  # noqa: F403
from tests.session.test_orderings_of_commits import *  # noqa: F403
