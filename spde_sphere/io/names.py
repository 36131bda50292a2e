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
# A longer name is a coordinate's if one of its few words is, and no other word makes it something else.
_COORDINATE_WORDS = {
    "lon": r"lon|long|longitude|lng|londeg|geolon|gpslon",
    "lat": r"lat|latitude|latdeg|geolat|gpslat",
    "colat": r"colat|colatitude",
    "x": r"x|easting|utm[xe]|[xe]utm|coordx|xcoordinate|xpos",
    "y": r"y|northing|utm[yn]|[yn]utm|coordy|ycoordinate|ypos",
}
_MOST_WORDS = 4
_OTHER_THINGS = re.compile(
    r"qc|flags?|quality|bnds|bounds?|range|step|delta|diff|offset|index|min|minutes?|sec|seconds?|max|term|wave|run"
    r"|qd|mag|magnetic|geomagnetic|apex|aacgm|solar|sun|rot|rotated|grid|vel|velocity|speed|wind|acc|accuracy|b|db"
)
_PLANAR_WORDS = re.compile(
    r"utm\d*n?|coords?|coordinates?|point|pos|position|loc|location|proj|projected|map|station|site|well|sample|collar"
    r"|cent(er|re|roid)|local|world|rd|bng|lambert|wgs|nad|etrs|epsg|zone|m|km|ft|met(er|re)s|feet|\d+n?"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|%|°\w?|[kcm]?m|ft|feet|met(er|re)s|deg(rees?)?(_\w+)?|rad(ians)?|pp[mbt]|md|nt|[µmk]?g/\w+|\w+/s",
    re.IGNORECASE,
)
_TIMES = re.compile(
    r"(obs|sample|sampling|valid|decimal)?(t|time|date|datetime|timestamp|year|yr|month|day|epoch)(utc)?"
    r"|mjd(2000)?|juld|datum|utc"
)
_LEVELS = re.compile(r"(sample|sampling)?(depth|level|lev|plev|pres|pressure)(m|cm|ft|dbar|hpa)?")
_VARIABLES = re.compile(
    r"(air|measured|observed)?(variable|parameter|param|parm|analyte|pollutant|element|determinand|characteristic"
    r"|constituent|substance|chemical|contaminant|metal|indicator|quantity|measurand|datatype)"
    r"(name|label|code|cd|id)?"
)


def simplified(name: str) -> str:
    """A name without case, accents, punctuation or a bracketed unit."""
    bare = re.sub(r"[\[(].*?[\])]", "", unicodedata.normalize("NFKD", name)).casefold()
    return re.sub(r"[\W_]", "", bare)


def role_of(name: str) -> str | None:
    """What a column of this name holds, if the name says."""
    simple = simplified(name)
    if match := _COORDINATE.fullmatch(simple):
        simple = match[1]
    if simple not in _ROLE_OF and (words := words_of(name)):
        if _ROLE_OF.get(words[-1]) == "sigma" or words[0] == "sigma":  # temp_error, sigma_T
            return "sigma"
        if words[0] in ("x", "y", "easting", "northing", "r", "radius") and words[1:] in (["m"], ["km"]):
            simple = words[0]
    return _ROLE_OF.get(simple)


def loose_role_of(name: str) -> str | None:
    """As `role_of`, but it also knows coordinates among other words, as in station_longitude_deg or UTM_X."""
    if (role := role_of(name)) is not None:
        return role
    words = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    roles = {word: role for word in words for role, known in _COORDINATE_WORDS.items() if re.fullmatch(known, word)}
    others = [word for word in words if word not in roles]
    if len(roles) != 1 or len(words) > _MOST_WORDS:
        return None
    if any(_OTHER_THINGS.fullmatch(word) or _ROLE_OF.get(word) == "sigma" for word in others):
        return None
    ((word, role),) = roles.items()
    return role if len(word) > 1 or all(map(_PLANAR_WORDS.fullmatch, others)) else None


def words_of(name: str) -> list[str]:
    """The words of a name in lower case, without a bracketed unit."""
    return re.findall(r"[^\W_]+", re.sub(r"[\[(].*?[\])]", "", name.casefold()))


def is_time(name: str) -> bool:
    """Whether a column of this name holds times."""
    return bool(_TIMES.fullmatch(simplified(name)))


def is_level(name: str) -> bool:
    """Whether a column of this name holds depths or levels."""
    return bool(_LEVELS.fullmatch(simplified(name)))


def names_variables(name: str) -> bool:
    """Whether a column of this name says what each row measures."""
    return bool(_VARIABLES.fullmatch(simplified(name)))


def name_and_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a GSLIB heading, which may go on to describe the column.

    >>> name_and_unit("Por %    porosity"), name_and_unit("Gold grade")
    (('Por', '%'), ('Gold grade', ''))
    """
    first, *rest = re.split(r"\s{2,}|\t|\s*[:;,=]\s+|\s+-+\s+", heading)
    words = _split_words(first)
    following = _split_words(rest[0]) if rest else []
    for k, word in enumerate([*words, *following[:1]]):
        if k and _UNIT.fullmatch(word):
            name = words[:k]
            return " ".join(name[:-1] if name[-1] == "in" and k > 1 else name), word
    return words[0] if role_of(words[0]) in COORDINATES and not role_of(first) else first, ""


def _split_words(text: str) -> list[str]:
    """The words of a text, where anything in brackets counts as one."""
    return re.findall(r"[\[(].*?[\])]|\S+", text) or [text]


def counts_backward(name: str) -> bool:
    """Whether the name or unit says degrees west or degrees south."""
    return bool(re.search(r"(?:[\W_]|deg|degrees?)(?:[ws]|west|south)\W*$", name.casefold()))
