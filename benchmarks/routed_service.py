"""The `reflectra` command without `with_early_switch`, so that FastAPI's route starts a switch."""

from unittest.mock import patch

from reflectra_controller.cli import main

if __name__ == "__main__":
    with patch("reflectra_controller.service.rest.app.with_early_switch", lambda app, *_: app):
        main()
