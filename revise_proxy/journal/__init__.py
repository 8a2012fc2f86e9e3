"""The journal: each session's events, in order, on disk.

store, sqlite, postgres   the tables, in blocking calls
records, migrations       the format
journal                   the store, for use from the event loop
lease                     one proxy's right to append to one session
"""
