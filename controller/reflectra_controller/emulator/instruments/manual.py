"""The emulated operator of a turntable that is turned by hand."""

import re

import numpy as np

from reflectra_controller.emulator.instruments.axes import TurntableAxes
from reflectra_controller.instruments.prompts import Prompts


class EmulatedOperator(TurntableAxes):
    def attend(self, prompts: Prompts) -> None:
        """From now on, set the angles that each prompt names, and confirm it."""

        def follow(prompt: str | None) -> None:
            if prompt:
                angles = [float(angle) for angle in re.findall(r"(\S+)°", prompt)]
                with self._lock:
                    self._position = np.array([*angles, *self._position[len(angles) :]])
                    self._target = self._position
                prompts.confirm()

        prompts.watch(follow)
