"""Which beams have goals too large to sample in the service's own process."""

from reflectra_controller.bench.store.beams import TomlTable
from reflectra_synthesis.formats.geojson import polygons_by_name

# Polygon operations hold the interpreter's lock, so no other thread can answer meanwhile.
MAX_VERTICES = 5_000
MAX_ROWS = 20_000
MAX_SAMPLED = 64  # zones, or tens of cuts, times frequencies: each may take megabytes
_PACKED_PER_ROW = 11


def needs_worker_process(beam_table: TomlTable, frequency_count: int) -> bool:
    """Whether sampling the goal would delay the service's other threads.

    Args:
        beam_table: The beam's checked table.
        frequency_count: How many frequencies the antenna has.
    """
    if "max_sidelobe_db" in beam_table:  # judging it takes the pattern over the whole sky
        return True
    if "focus" in beam_table and len(beam_table) > 1:  # and so may a limit beside a focus
        return True
    zones = beam_table.get("zones", ())
    features = polygons_by_name(beam_table["coverage"]).values() if "coverage" in beam_table else ()
    vertices = sum(len(ring) for polygons in features for polygon in polygons for ring in polygon)
    vertices += sum(len(zone.get("polygon_uv", ())) for zone in zones)
    target = beam_table.get("target", ())
    rows = len(target["field"]) // _PACKED_PER_ROW if isinstance(target, dict) else len(target)
    rows += len(beam_table.get("mask", ()))
    sampled = (len(zones) + len(beam_table.get("cuts", ())) / 10) * frequency_count
    return vertices > MAX_VERTICES or rows > MAX_ROWS or sampled > MAX_SAMPLED
