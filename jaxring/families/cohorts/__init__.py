"""What all families of ringed cohorts share."""

from jaxring.families.description import Option, Parameter

BY_YEAR = ("year", "cohort", "trend", "Time", "Cohort", "ring_age")
VARIABLES = ("age", "young", "adult", "Age", *BY_YEAR, "new")
BY_AGE = frozenset({"age", "young", "adult", "was_young", "Age"})
SURVIVAL = Parameter(
    "S",
    "annual survival",
    VARIABLES,
    flag_help="Survival, as in '~ age + trend' or '~ age + random(year)'. The default is '~ age' "
    "if the data say that some birds were marked young, and else '~ 1'.",
    topic="survival",
    role="survival",
)
REPORTING = Parameter("r", "reporting rate", VARIABLES, topic="reporting", role="follows")
RECOVERY = Parameter("f", "recovery rate", VARIABLES, topic="reporting", role="follows")
AGE_CLASSES = Option("age_classes", "--age-classes", "N", "Levels of age. Default: 2.", int)
OPTIONS = (AGE_CLASSES, Option("link", "--link", "LINK", "logit (default) or cloglog."))
