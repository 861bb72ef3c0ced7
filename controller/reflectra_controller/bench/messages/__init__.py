"""The requests that a bench takes, and the records that it answers with."""
