"""One module per `driver` name. Each exports its `TurntableSpec` subclass as `SPEC`."""
