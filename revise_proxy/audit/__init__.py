"""The paper's trace study, on the logs that the user's agents keep. Nothing here writes or sends.

reader     the base class of an adapter that knows one agent's logs
scanner    streams lines and rows to a reader, and counts those that cannot be used
timeline   what a reader makes of one session: messages, replies and calls, with their times
findings   what the agent did while each message waited
journals   what the proxy stopped and undid, in the sessions that ran through it
study      runs all of those over every log
report     the study's figures as JSON, beside the paper's
"""
