"""`driver = "znb"`: a Rohde & Schwarz ZNB network analyser."""

from reflectra_controller.instruments.scpi import Dialect, ScpiSpec


class ZnbSpec(ScpiSpec):
    dialect = Dialect(
        port=5025,
        define="CALC1:PAR:SDEF '{name}','{parameter}'",
        catalogue="CALC1:PAR:CAT?",
        hold=("TRIG:SOUR IMM", "INIT1:CONT OFF", "SENS1:SWE:COUN 1"),
        trigger="INIT1:IMM",
    )


SPEC = ZnbSpec
