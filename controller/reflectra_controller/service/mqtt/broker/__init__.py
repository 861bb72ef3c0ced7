"""The embedded MQTT 3.1.1 broker.

amqtt reads and writes the packets. The sessions are ours, because its broker lets a client displace
another before the password is checked, never times one out, and bounds neither packets nor queues.
"""

from reflectra_controller.service.mqtt.broker.server import EmbeddedBroker

__all__ = ["EmbeddedBroker"]
