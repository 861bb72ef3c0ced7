"""`driver = "pna"`: a Keysight PNA network analyser."""

from reflectra_controller.instruments.scpi import Dialect, ScpiSpec


class PnaSpec(ScpiSpec):
    dialect = Dialect(
        port=5025,
        define="CALC1:PAR:EXT '{name}','{parameter}'",
        catalogue="CALC1:PAR:CAT:EXT?",
        # ABOR comes last, since a channel that is not yet held sweeps again after it.
        hold=("TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "ABOR"),
        trigger="SENS1:SWE:MODE SING",
    )


SPEC = PnaSpec
