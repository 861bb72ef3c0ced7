"""The host's side of the serial protocol of Reflectra's firmware."""
