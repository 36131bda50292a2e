"""The usual names of columns."""

import re
import unicodedata

ROLES = {
    "lon": (
        "lon long longitude lng lons longitudes glon xlong navlon decimallongitude phi laenge lange langengrad longitud"
    ),
    "lat": "lat latitude lats latitudes glat xlat navlat decimallatitude breite breitengrad latitud",
    "colat": "colat colatitude theta",
    "x": "x easting east xcoord xlocation xloc",
    "y": "y northing north ycoord ylocation yloc",
    "value": "value values val obs observation observed measurement data",
    "sigma": "sigma std stdev stddev sd error err stderr se uncertainty unc standarddeviation standarderror",
    "radius": "radius r rad",
    "label": (
        "id no nr num number index idx row station stationid site siteid sample name time t date year month "
        "day fid objectid"
    ),
}
_ROLE_OF = {name: role for role, names in ROLES.items() for name in names.split()}
_COORDINATE = re.compile(
    r"(lon|long|longitude|lat|latitude|colat|colatitude|theta|phi)(deg|degrees?|dd|wgs84)?([ensw]|east|west|north|south)?"
)
COORDINATES = ("lon", "lat", "colat", "x", "y")


def simplified(name: str) -> str:
    """A name without case, accents, punctuation or a bracketed unit."""
    bare = re.sub(r"[\[(].*?[\])]", "", unicodedata.normalize("NFKD", name)).casefold()
    return re.sub(r"[\W_]", "", bare)


def role_of(name: str) -> str | None:
    """What a column of this name holds, if the name says."""
    simple = simplified(name)
    if match := _COORDINATE.fullmatch(simple):
        simple = match[1]
    if simple not in _ROLE_OF and (words := re.findall(r"[^\W_]+", re.sub(r"[\[(].*?[\])]", "", name.casefold()))):
        if _ROLE_OF.get(words[-1]) == "sigma" or words[0] == "sigma":  # temp_error, sigma_T
            return "sigma"
        if words[0] in ("x", "y", "easting", "northing", "r", "radius") and words[1:] in (["m"], ["km"]):
            simple = words[0]
    return _ROLE_OF.get(simple)


def counts_backward(name: str) -> bool:
    """Whether the name or unit says degrees west or degrees south."""
    return bool(re.search(r"(?:[\W_]|deg|degrees?)(?:[ws]|west|south)\W*$", name.casefold()))
