"""The bench over MQTT, and the embedded broker."""
