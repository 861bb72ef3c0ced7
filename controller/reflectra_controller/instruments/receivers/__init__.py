"""One module per `driver` name. Each exports its `ReceiverSpec` subclass as `SPEC`."""
