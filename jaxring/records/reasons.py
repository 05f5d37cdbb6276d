"""Why a record is not counted."""

from enum import IntEnum, auto


class Reason(IntEnum):
    """In lower case, these are the reasons in ``excluded.csv``."""

    USED = 0
    DAMAGED_LINE = auto()
    NO_RING = auto()
    SPOILT_RING = auto()
    TEST_RING = auto()
    BAD_DATE = auto()
    DUPLICATE = auto()
    RING_ON_TWO_BIRDS = auto()
    NO_RINGING = auto()
    BEFORE_RINGING = auto()
    # From here on, a record belongs to a known ringing.
    SEEN_ALIVE = auto()
    REPLACED_RING = auto()
    SHOT_BUT_ALIVE = auto()
    RING_ONLY = auto()
    UNKNOWN_CONDITION = auto()
    OTHER_SPECIES = auto()
    ALIVE_AFTER_DEATH = auto()
    SECOND_DEATH = auto()
    UNUSUAL_RELEASE = auto()
    SPECIAL_MARK = auto()
    UNKNOWN_SPECIES = auto()
    UNKNOWN_AGE = auto()
    OUTSIDE_WINDOW = auto()
    VAGUE_DATE = auto()
    STRAY_DATE = auto()
    IMPLAUSIBLE_AGE = auto()
    AFTER_LAST_YEAR = auto()
    PARTIAL_EXTRACT = auto()
    NO_NUMBER_RINGED = auto()
    # With histories, these take the place of SEEN_ALIVE. The first is no exclusion.
    RECAPTURE = auto()
    FIELD_READING = auto()
    AFTER_REMOVAL = auto()
    OUT_OF_SEASON = auto()
    SAME_SEASON = auto()
    UNKNOWN_STATE = auto()


# Records with these faults belong to no bird. With any other, the ring still links them.
WITHOUT_RING = (Reason.DAMAGED_LINE, Reason.NO_RING, Reason.SPOILT_RING, Reason.TEST_RING)

MEANINGS = {
    Reason.DAMAGED_LINE: "the line does not have the fields of its format",
    Reason.NO_RING: "the ring number is blank",
    Reason.SPOILT_RING: "a spreadsheet has spoilt the ring number, as in 9.8512E+14",
    Reason.TEST_RING: "the ring is a test or a dummy",
    Reason.BAD_DATE: "the date is unreadable, impossible or in the future",
    Reason.REPLACED_RING: "a new ring was fitted, so this is not the bird's first ringing",
    Reason.DUPLICATE: "it repeats another record",
    Reason.RING_ON_TWO_BIRDS: "the ring was fitted twice",
    Reason.NO_RINGING: "no ringing has this ring",
    Reason.BEFORE_RINGING: "it is dated before the ringing",
    Reason.SEEN_ALIVE: "the bird was seen again alive; only deaths count",
    Reason.SHOT_BUT_ALIVE: "it says both shot and alive",
    Reason.RING_ONLY: "only a ring or bones were found, so the year of death is unknown",
    Reason.UNKNOWN_CONDITION: "it does not say whether the bird was alive or dead",
    Reason.OTHER_SPECIES: "the ring was fitted to another species",
    Reason.ALIVE_AFTER_DEATH: "the bird was seen alive after this death",
    Reason.SECOND_DEATH: "the bird's death is counted from another record",
    Reason.UNUSUAL_RELEASE: "the bird was not released as a normal wild bird",
    Reason.SPECIAL_MARK: "a neck collar or a reward band changes the reporting rate",
    Reason.UNKNOWN_SPECIES: "the species at ringing is unknown",
    Reason.UNKNOWN_AGE: "the bird was not aged as young or adult at ringing",
    Reason.OUTSIDE_WINDOW: "the bird was ringed outside the window",
    Reason.VAGUE_DATE: "the date is too vague to give the year",
    Reason.STRAY_DATE: "it is dated after the bulk of the records has ended",
    Reason.IMPLAUSIBLE_AGE: "the bird would have outlived all others by far",
    Reason.AFTER_LAST_YEAR: "it is after the last year",
    Reason.PARTIAL_EXTRACT: "its scheme, species or year has only birds that were seen again",
    Reason.NO_NUMBER_RINGED: "the totals have no number ringed for this cohort",
    Reason.RECAPTURE: "used in the histories",
    Reason.FIELD_READING: "the bird was read in the field or by a device, and not caught",
    Reason.AFTER_REMOVAL: "the bird had been taken into captivity, or had lost its ring",
    Reason.OUT_OF_SEASON: "the bird was met alive outside the window",
    Reason.SAME_SEASON: "the bird had already been caught in that season, or read since it",
    Reason.UNKNOWN_STATE: "this capture, or the bird's ringing, has no state",
}
