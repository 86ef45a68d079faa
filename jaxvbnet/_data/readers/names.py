"""What the name of a column, a level or a dimension says about its role."""

import re
from collections.abc import Callable, Hashable

from jaxvbnet._data.dates.parts import unit_named
from jaxvbnet._data.timeline import UNIT, is_time_name

_NUMBERED = r"s?[ _.]?(id|no|nr|number|name|code|label|key)?"


def _named(pattern: str) -> Callable[[Hashable], bool]:
    form = re.compile(pattern, re.IGNORECASE)
    return lambda name: isinstance(name, str) and form.fullmatch(name) is not None


is_counter_name = _named(
    r"(index|idx|step|sample|frame|elapsed|year|month|week|day|hours?|minutes?|seconds?|unnamed: 0)" + UNIT
)
is_doubtful_name = _named(r"(t|ts|id|row|trial|epoch|period|time_period|quarter|)" + UNIT)  # T can be a temperature
is_record_name = _named(
    r"(record|rec|scan|sweep|seq|sequence|line|row|entry|sample|reading|packet|datensatz|lfd)"
    r"\.?[ _]?(id|no|nr|num|number|#)?\.?"
    r"|(no|nr|n|rn|num|number|counter|#)\.?"
)
is_marker_name = _named(
    r"(exp|experiment|run|trial|subject|replicate|rep|session|batch|condition|recording|series)"
    r"[ _.]?(id|no|nr|number)?"
)
is_entity_name = _named(
    r"(id|entity|firm|company|country|region|state|city|geo|ref_area|site|station|location|plant|machine|device|unit"
    r"|patient|person|participant|individual|household|animal|mouse|group|epoch|member|realization|subject|trial|run)"
    + _NUMBERED
)
is_channel_name = _named(
    r"(name|variable|var|sensor|channel|ch|chan|node|signal|tag|series|parameter|param|metric|measure|indicator|item"
    r"|feature|gene|symbol|ticker|key|_?field|quantity|electrode|roi)" + _NUMBERED
)
is_value_name = _named(r"(_?values?|val|obs[ _]?value|reading|measurement|result|observation|wert)" + UNIT)
is_remark_name = _named(
    r"(.*[ _.-])?(remark|comment|note|annotation|description|quality|flag|status|qc|qa|unit|source|bemerkung)s?"
    r"([ _.-].*)?"
)
is_flag_name = _named(r".+[ _.](qc|qa|qf)|(.*[ _.])?(qc|qa|quality)[ _.]?(flag|code)s?")
is_quality_name = _named(r"(.*[ _.-])?(quality|flag|status|qc|qa|qf)s?([ _.-]?(flag|code)s?|[ _.-].*)?")
_is_step_name = _named(r"(t|ts|step|sample|frame|elapsed|period|time_period|wave|visit)s?" + UNIT)


def tells_time(name: Hashable) -> bool:
    """Among names of which one must be the time."""
    return is_time_name(name) or _is_step_name(name) or unit_named(name) is not None
