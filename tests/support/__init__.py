"""Scripted doubles, and a real proxy to put between them. Tests drive each step by hand."""
