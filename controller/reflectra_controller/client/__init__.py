"""The Python client of a running service."""

from reflectra_controller.client.arguments import Json
from reflectra_controller.client.client import Client
from reflectra_controller.client.connection import DEFAULT_URL
from reflectra_controller.errors import ServiceError

__all__ = ["DEFAULT_URL", "Client", "Json", "ServiceError"]
