"""The files that network analysers and chamber scripts save."""
