"""SUMO's floating-car data (--fcd-output), as XML or as a table.

<fcd-export>
  <timestep time="1.00"> <vehicle id="a" x="5.1" y="8.4"/> <person id="b" .../> </timestep>
"""

import math
import re
from collections.abc import Iterable
from xml.parsers import expat

from cellcore.config.errors import InputError
from relaycell.inputs.error_context import PlacedError
from relaycell.inputs.mobility.recording import Recording
from relaycell.inputs.names import one_line
from relaycell.inputs.notes import tell
from relaycell.inputs.site import could_be_degrees
from relaycell.inputs.tables.numerals import clock_seconds
from relaycell.inputs.tables.table import Cells, InputTable, row_error
from relaycell.inputs.text import HEAD_BYTES

_DEEPEST = 20
_GEO = re.compile(r"""<fcd-output\.geo\s+value=["'](true|1|on|yes|x)["']""", re.IGNORECASE)
_PERSON = "\0"  # marks a person's id, which a vehicle may have too; XML cannot hold it
_DEFAULT_TYPES = {
    "DEFAULT_VEHTYPE": "vehicle",
    "DEFAULT_PEDTYPE": "person",
    "DEFAULT_CONTAINERTYPE": "container",
}
_GPS_FORMATS = {"gpx": "GPX", "kml": "KML", "TrainingCenterDatabase": "TCX"}


def read_sumo(head: str, blocks: Iterable[str], label: str, recording: Recording) -> None:
    movers = _Movers(recording)
    _FcdParser(movers).read(blocks)
    movers.finish(label)
    # SUMO's header lists its options. On a network with no projection, geo output stays metres.
    if recording.tracks and re.search(r"<fcd-output\s", head):
        geo = _GEO.search(head) and could_be_degrees(recording.corners)
        recording.unit = "degrees" if geo else "metres"


def sumo_tags(table: InputTable) -> list[str]:
    """The prefixes of its columns, or none if SUMO did not write it.

    xml2csv has columns for each tag. SUMO itself names all after the first tag, or after none.
    """
    tagged = table.find("step", "timesteptime") is not None
    if not tagged and not all(table.find(key, key) for key in ("time", "id", "lane", "edge")):
        return []
    tags = ("vehicle", "person", "container") if tagged else ("",)
    keys = ("id", "x", "y", "type", "lane", "edge")
    found = {tag: [table.find(f"{tag} {key}", tag + key) for key in keys] for tag in tags}
    return [tag for tag in tags if all(found[tag][1:3])]


def read_sumo_table(table: InputTable, tags: list[str], recording: Recording) -> None:
    movers = _Movers(recording)
    for axis in "xy":
        table.use(f"{axis}_m", f"container{axis}")
    table.require("time_s", "x_m", "y_m")
    for row, cells in table:
        try:
            movers.begin(time_s := table.number(cells, "time_s"))
            for tag in (tag for tag in tags if cells[f"{tag} x"] or cells[f"{tag} y"]):
                x, y = (table.number({f"{a}_m": cells[f"{tag} {a}"]}, f"{a}_m") for a in "xy")
                if math.isnan(x) and math.isnan(y):
                    continue
                if not (name := one_line(cells.get(f"{tag} id", ""))):
                    raise InputError("a sample needs an id")
                movers.add(tag if tags[1:] else _kind(cells, tag), name, time_s, x, y)
        except InputError as error:
            advice = "; if a person and a vehicle share that id, have SUMO write XML"
            raise row_error(row, f"{error}{advice * ('two places' in str(error))}") from None
    table.report(recording.tracks, advice=None)
    movers.finish(table.label)


def _kind(cells: Cells, tag: str) -> str:
    """A vehicle is on a lane, and a person on an edge."""
    known = _DEFAULT_TYPES.get(cells.get(f"{tag} type", ""))
    walks = cells.get(f"{tag} edge") and not cells.get(f"{tag} lane")
    return known or ("person" if walks else "vehicle")


class _Movers:
    """The vehicles and persons of a file, on their way into a recording."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._begin_s = math.inf
        self._seen: dict[str, tuple[float, float, int]] = {}  # last time, shortest step, samples
        self._has_containers = False

    def begin(self, time_s: float) -> None:
        self._recording.begin_s = self._begin_s = min(self._begin_s, time_s)

    def add(self, tag: str, name: str, time_s: float, x: float, y: float) -> None:
        if tag == "container":
            self._has_containers = True
            return
        name = name if tag == "vehicle" else _PERSON + name
        self._recording.add(name, time_s, x, y)
        if name in self._recording.tracks:
            last_s, step_s, count = self._seen.get(name, (math.inf, math.inf, 0))
            self._seen[name] = time_s, min(step_s, abs(time_s - last_s) or math.inf), count + 1

    def finish(self, label: str) -> None:
        recording = self._recording
        tracks = recording.tracks
        twins = {name for name in tracks if name.startswith(_PERSON) and name[1:] in tracks}
        names = {
            name: f"person {name[1:]}" if name in twins else name.removeprefix(_PERSON)
            for name in tracks
        }
        if len(set(names.values())) < len(names):
            raise InputError(
                "a person and a vehicle share an id, and the name 'person ID' is taken"
            )
        if twins:
            shared = names[min(twins)]
            tell(f"{label}: a person with a vehicle's id is named as in {shared!r:.50}")
        if self._has_containers:
            tell(f"{label}: containers are no UEs, and were left out")
        shortest_s = min((step_s for _, step_s, _ in self._seen.values()), default=0)
        for name, (_, step_s, count) in self._seen.items():
            recording.periods_s[names[name]] = step_s if count > 2 else shortest_s
        recording.persons = {new for old, new in names.items() if old.startswith(_PERSON)}
        recording.rename(names)


class _FcdParser:
    """A streaming parser of <fcd-export>."""

    def __init__(self, movers: _Movers) -> None:
        self._movers = movers
        self._depth = 0
        self._time_s: float | None = None

    def read(self, blocks: Iterable[str]) -> None:
        parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        fed, ending = 0, False
        try:
            for block in blocks:
                parser.Parse(block if fed else block.lstrip())
                fed += len(block.encode() if fed else block.lstrip().encode())
                # The index wraps round where C's long has 32 bits.
                if (fed - parser.CurrentByteIndex) % 2**32 > 2 * HEAD_BYTES:
                    raise InputError("an element or a comment is megabytes long")
            ending = True
            parser.Parse("", True)
        except expat.ExpatError as error:
            fault = f"not valid XML: {expat.ErrorString(error.code)}"
            if ending:
                fault = "the file ends early; was SUMO stopped, or is it still running?"
            raise PlacedError(f"line {error.lineno}", fault) from None
        except InputError as error:
            raise PlacedError(f"line {parser.CurrentLineNumber}", error) from None

    def _doctype(self, *_: object) -> None:
        raise InputError("a DOCTYPE could define entities, and SUMO writes none; remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and tag in _GPS_FORMATS:
            raise InputError(
                f"{_GPS_FORMATS[tag]} is not read; convert its points to a table with the columns "
                "time, latitude and longitude"
            )
        if self._depth == 1 and tag != "fcd-export":
            raise InputError(
                f"this XML file holds <{tag:.40}>, not <fcd-export>; have SUMO write its tracks "
                "with --fcd-output"
            )
        if self._depth > _DEEPEST:
            raise InputError(f"elements are nested more than {_DEEPEST} deep")
        if tag in ("vehicle", "person"):
            self._sample(tag, attributes)
        elif tag == "timestep":
            self._timestep(attributes.get("time", ""))
        elif tag == "container":
            self._movers.add(tag, "", 0, 0, 0)

    def _end(self, _: str) -> None:
        self._depth -= 1

    def _timestep(self, text: str) -> None:
        time_s = clock_seconds(text) if ":" in text else _number(text)
        if time_s is None:
            raise InputError(f"the time {text!r:.40} is not a number")
        if self._time_s is not None and time_s < self._time_s:
            raise InputError(f"time runs backwards, from {self._time_s:.15g} s to {time_s:.15g} s")
        self._time_s = time_s
        self._movers.begin(time_s)

    def _sample(self, tag: str, attributes: dict[str, str]) -> None:
        if self._time_s is None or "id" not in attributes:
            raise InputError(f"a {tag} needs an id, and a timestep round it")
        x, y = _number(attributes.get("x", "")), _number(attributes.get("y", ""))
        if x is None or y is None:
            raise InputError(
                f"the {tag} {attributes['id']!r:.40} has no numbers for x and y; "
                "--fcd-output.attributes must include both"
            )
        self._movers.add(tag, attributes["id"], self._time_s, x, y)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
