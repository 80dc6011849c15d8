"""The names that suggest a column's role. They are patterns for `is_named`.

They decide where values cannot: in a short table, for uneven times, or between an hour and the
number of a shop. Other languages are served by the rules for values, and not by more words.
"""

import re

_NUMBER = r"(no\.?|nr\.?|num|number|code|id|#)"
_SUBJECT = r"subject|subj|patient|participant|person|user|volunteer|animal|unit|engine|machine"
_OTHER_KEY = (
    r"series|instance|case|item|device|sensor|station|site|store|shop|product|sku|dept|department|"
    r"meter|building|turbine|vehicle|trial|session|run|record|recording|experiment|exp|rep|"
    r"repetition|sequence|segment|batch"
)

TIME = re.compile(
    r"(unix|epoch|elapsed)?(timestamps?|datetime|time|date)(utc|s|secs?|seconds|ms|us|ns)?"
    r"([(\[].*[)\]])?|ds|datum|zeit"
)
INDEX = re.compile(r"index|idx|level0|row|#|unnamed:0(\.\d+)?")
ID = re.compile(
    r"id|series|instance|case|subject|patient|(unique|item|series|instance|case|subject|patient|"
    r"sample|record|recording|user|device|sensor|machine|unit|sequence|session|trial|run)id"
)
ANOMALY = re.compile(r"(is)?(anomaly|anomalous|outlier)(flag|label)?")
LABEL = re.compile(r"labels?|class(es)?|classlabel")

# The rest also name measurements, so the values must look the part.
COUNTER = re.compile(r"t|ts|step|timestep|sample|frame|epoch|cycle|year|month|day|hour|seconds?")
CLOCK = re.compile(
    r".*(time|stamp|elapsed|clock|epoch|unix|ticks?|millis|micros|cycles).*|t?(ms|secs?)"
)
ROW_NUMBER = re.compile(
    rf"(row|line|sample|record|obs|observation|seq|sequence|frame|packet|package|scan|serial|s\.?|"
    rf"entry)?({_NUMBER}|index|idx|counter|count)?|n|i|instant"
)
SUBJECT = re.compile(rf"({_SUBJECT}){_NUMBER}?")
KEY = re.compile(rf"({_SUBJECT}|{_OTHER_KEY})({_NUMBER}|nbr)?")
STATE = re.compile(r"state|activity")
TARGET = re.compile(r"target|y|category|tags")
OTHER_LABEL = re.compile(
    r".*(label|changepoint|groundtruth|annotation|anomal|attack).*|(activity|class|state)(id|code)"
)
EVENT = re.compile(r"(is|has|machine)?(fault|faulty|failure|alarm|event)(flag|type|code|number)?")
CALENDAR = re.compile(r"yr|year|quarter|week|weekofyear|weekday|dayofweek|dow")
DATE_PARTS = {
    "year": re.compile(r"#?(year|yr|yy|yyyy|jahr)"),
    "month": re.compile(r"month|mon|mo|mnth|monat"),
    "day": re.compile(r"day|dy|dd|dayofmonth|tag"),
    "day_of_year": re.compile(r"doy|dayofyear|julianday|jday"),
    "hour": re.compile(r"hour|hr|hh|hourofday|stunde"),
    "minute": re.compile(r"minute|min|mn"),
    "second": re.compile(r"second|sec|ss"),
}
