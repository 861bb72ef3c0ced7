"""The named beams and the calibrations: their versions, predictions and caches."""
