"""The kinds of run, one file for each."""
