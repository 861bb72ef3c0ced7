"""The SCPI commands in which makes of network analyser differ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    port: int
    define: str  # takes `name` and `parameter`
    catalogue: str  # asks for the name and parameter of each measurement
    hold: tuple[str, ...]  # from now on, one sweep for each trigger
    trigger: str


DIALECTS = {
    "pna": Dialect(
        port=5025,
        define="CALC1:PAR:EXT '{name}','{parameter}'",
        catalogue="CALC1:PAR:CAT:EXT?",
        # ABOR comes last, since a channel that is not yet held sweeps again after it.
        hold=("TRIG:SOUR IMM", "SENS1:SWE:MODE HOLD", "ABOR"),
        trigger="SENS1:SWE:MODE SING",
    ),
    "znb": Dialect(
        port=5025,
        define="CALC1:PAR:SDEF '{name}','{parameter}'",
        catalogue="CALC1:PAR:CAT?",
        hold=("TRIG:SOUR IMM", "INIT1:CONT OFF", "SENS1:SWE:COUN 1"),
        trigger="INIT1:IMM",
    ),
}
