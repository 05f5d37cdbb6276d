"""What all families of ringed cohorts share."""

from jaxring.families.description import Option, Parameter

VARIABLES = ("age", "young", "adult", "year", "cohort", "trend", "ring_age")
BY_AGE = frozenset({"age", "young", "adult"})
SURVIVAL = Parameter(
    "S",
    "annual survival",
    VARIABLES,
    flag_help="Survival, as in '~ age + trend' or '~ age + random(year)'. The default is '~ 1'.",
)
AGE_CLASSES = Option("age_classes", "--age-classes", "N", "Levels of age. Default: 2.", int)
OPTIONS = (AGE_CLASSES, Option("link", "--link", "LINK", "logit (default) or cloglog."))
