"""`revise-proxy check --review`: find out whether a model can be trusted to judge held calls.

turns/       the cases, as YAML: one agent's turn in each file, and messages that interrupt it
cases.py     reads them
prompts.py   turns a case into what a session would show the model
scoring.py   compares the model's verdicts with the labels, and says whether it is fit
trial.py     asks the configured model, and records the result
"""
