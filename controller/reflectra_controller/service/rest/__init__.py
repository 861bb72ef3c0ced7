"""The bench over HTTP: routes, events, metrics and pages."""
