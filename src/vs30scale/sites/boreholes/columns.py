"""The columns of profiles and SPT logs, and the headings by which they are known."""

from vs30scale.tables.roles import POSITION, VELOCITY_SUFFIX, Role

_LABEL = " ?(?:name|code|no|number|id)"
_HOLE = f"(?:borehole|boring|hole|bh|profile|well|loca|sounding)(?:{_LABEL})?|孔号|钻孔|钻孔编号"
_PLACE = f"(?:site|station|location)(?:{_LABEL})?|台站"
_UNIT = "(?: (?:in )?(?:m|cm|mm|ft|feet))?(?: ?b?gl)?"


def _end(key: str, words: str, chinese: str) -> Role:
    owner = "(?:(?:depth|layer|z) ?(?:to |of )?)?"
    return Role(key, (f"{owner}(?:{words})(?: ?depth)?{_UNIT}|{chinese}",))


SITE = Role(
    "site",
    (_HOLE, _PLACE, "(?:vel ?)?name|名称", "(?:point ?)?id|point|code|编号"),
    any_will_do=True,
)
#: Every such column tells boreholes apart, as with profiles 1 and 2 at each of several stations.
PART_OF_NAME = Role("site", (f"{_HOLE}|{_PLACE}",))
TOP = _end("top", "top|from", "顶深|层顶深度")
BOTTOM = _end("bottom", "bottom|base|bot|to", "底深|层底深度")
THICKNESS = Role("thickness", (f"(?:layer ?)?(?:thickness|thick|thk|dz|h){_UNIT}|厚度|层厚",))
DEPTH = Role("depth", (f"(?:(?:test|sample|spt) ?)?depth{_UNIT}|深度", f"z{_UNIT}"))
VS = Role(
    "vs",
    (
        f"(?:v ?s|(?:shear|s) ?(?:wave )?(?:velocity|speed)(?: vs)?){VELOCITY_SUFFIX}|剪切波速",
        f"(?:velocity|vel|v){VELOCITY_SUFFIX}|波速",
    ),
)
BEDROCK = Role("bedrock", ("(?:is |in )?(?:bed ?)?rock",))
BEDROCK_DEPTH = Role(
    "bedrock_depth", (f"(?:(?:bed ?)?rock depth|depth (?:to|of) (?:bed ?)?rock){_UNIT}",)
)

BLOWS = Role(
    "n",
    (
        "(?:i?spt ?)?(?:n ?(?:val|value|field|spt)?|blows?(?: ?counts?)?)|spt|标贯击数",
        "(?:spt ?)?n ?60",
    ),
)
SOIL = Role(
    "soil",
    (
        "uscs(?: (?:code|class|symbol|classification))?",
        "soil(?: ?(?:type|group|class|name))?|土名|岩土名称",
        "(?:soil |strata |layer )?(?:description|desc)|lithology|material",
    ),
    any_will_do=True,
)
ENERGY = Role("energy_ratio", ("(?:hammer )?energy(?: ratio)?|er|(?:ispt )?erat",))
WATER_TABLE = Role(
    "water_table", (f"(?:depth to )?(?:water ?table|ground ?water|gwt)(?: depth)?{_UNIT}",)
)
ZONE = Role("zone", ("zone(?: (?:name|id))?",))
CORRELATION = Role(
    "correlation", ("(?:(?:trace|cross) ?)?(?:correlation|corr)(?: coef(?:ficient)?)?|cc",)
)
LAG = Role("lag", ("(?:time )?lag(?: time)?(?: m?s)?",))

#: One list for every file of a job, so that one ``columns`` serves them all.
ROLES = (
    *(SITE, *POSITION, TOP, BOTTOM, THICKNESS, DEPTH, VS, BEDROCK, BEDROCK_DEPTH),
    *(BLOWS, SOIL, ENERGY, WATER_TABLE, ZONE, CORRELATION, LAG),
)
