"""What Hamlib does to an azimuth on its way from rotctld to the rotator."""

from dataclasses import dataclass
from typing import Self

_GS232 = range(600, 700)
_GS232_LEAST_DEG, _GS232_SPAN_DEG = -180, 630
# These add 360° to a negative azimuth, although they declare -180° as their least. Model 2 passes
# commands on to another rotctld, whose model is hidden.
_WRAPPING = frozenset({2, *_GS232, 801})


@dataclass(frozen=True)
class Backend:
    """The defaults are the cautious guess, for a server that does not name its model."""

    wraps: bool = True
    south_zero: bool = False
    offset_deg: float = 0.0

    @classmethod
    def from_state(cls, lines: list[str]) -> Self:
        """Read rotctld's description of itself.

        Args:
            lines: The reply to `dump_state`, in the extended protocol.

        Raises:
            KeyError: A field is missing.
            ValueError: A field is not a number.
        """
        state = {key: text.strip() for key, _, text in (line.partition(":") for line in lines)}
        model = int(state["Rotor Model"])
        least, greatest = (
            float(state[f"{end} Azimuth"].replace(",", ".")) for end in ("Minimum", "Maximum")
        )
        # The offset of `rotctld -o` shows only as a shift of the model's whole range.
        shifted = model in _GS232 and abs(greatest - least - _GS232_SPAN_DEG) < 0.01
        offset_deg = least - _GS232_LEAST_DEG if shifted else 0.0
        return cls(model in _WRAPPING, state.get("South Zero") == "1", offset_deg)

    def shaft_deg(self, azimuth_deg: float) -> float:
        """The azimuth, with any full turn that Hamlib adds or takes away.

        Args:
            azimuth_deg: An azimuth as rotctld takes or reports it.
        """
        sent, turns = azimuth_deg + self.offset_deg, 0
        if self.south_zero:
            sent, turns = (sent - 180, -1) if sent >= 180 else (sent + 180, 0)
        return azimuth_deg + 360 * (turns + (self.wraps and sent < 0))
