"""The formats that cross a socket or reach the journal, each written in one place.

json_bytes   JSON, and the policy for values that parsers disagree about
sse          server-sent events
"""
