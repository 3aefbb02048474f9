"""What a fit warned of, in a sentence for a paper's methods."""

import xarray as xr

from tivac_pm.errors import joined
from tivac_pm.support.remarks import Code, stored_in

# These say how the table was read or the model chosen, which the methods have said already.
_NOTES = {
    *(Code.GUESSED_ENCODING, Code.ROW_NAMES, Code.WIDE_TABLE, Code.ROW_A_MEASURE),
    *(Code.SECOND_TABLE, Code.JOINED_ROWS, Code.CHOSEN_FAMILY, Code.EDITED_GRAPH),
}
# Each completes "warned of". {} is the column or the term concerned. Others go by their code.
_PHRASES = {
    Code.CARRIED_VALUES: "values of {} that were carried to a subject's other visits",
    Code.SPELLINGS: "inconsistent spellings in {}",
    Code.TAKEN_AS_MISSING: "cells of {} that were taken as missing",
    Code.MISSING_CODE: "a possible code for missing values in {}",
    Code.UNMATCHED_CODE: "a code for missing values that did not occur",
    Code.TIME_READING: "an assumption in reading the times",
    Code.DISGUISED_DATES: "times that may be dates",
    Code.VISIT_ORDER: "an assumed order of the visits",
    Code.COPIED_ROWS: "rows that may have been entered twice",
    Code.SHARED_TIMES: "visits of a subject at the same time",
    Code.NUMBERED_CATEGORIES: "numbers in {} that may be codes",
    Code.DOUBTFUL_ORDER: "a doubtful order of the answers of {}",
    Code.ID_AS_COVARIATE: "a covariate, {}, that may be an id",
    Code.SINGLE_VISITS: "there being one visit for each subject",
    Code.STACKED_IMPUTATIONS: "imputations that were fitted as one table",
    Code.DROPPED_ROWS: "excluded rows",
    Code.FEW_CLUSTERS: "few clusters",
    Code.EXTREME_WEIGHTS: "a few very large weights",
    Code.THIN_TIMES: "times with too few subjects",
    Code.FLOOR_TIMES: "times at which nearly all scores were at a limit",
    Code.EXTRAPOLATED: "curves that reach beyond the data",
    Code.IGNORED_OPTION: "an option that had no effect",
    Code.CENTRED_BY_SUBJECT: "the bias of centring by subject",
    Code.DISTANT_ZERO: "a term, {}, that is far from zero",
    Code.TIES: "many equal scores in {}",
    Code.DOUBTFUL_LIMITS: "a doubtful limit of {}",
    Code.BEYOND_LIMITS: "values of {} that were taken as beyond its limit",
    Code.NOT_NORMAL: "residuals of {} that were far from normal",
    Code.MOVING_MARGINS: "means or variances that were not constant",
    Code.CURVED_MEANS: "means that were curved in {}",
    Code.RHYTHM: "a rhythm in the means that the model lacked, {}",
    Code.FIRST_VISIT: "means that differed at the first visit",
    Code.AGREEMENT: "scores that hardly ever disagreed",
    Code.DROP_OUT: "drop-out that depended on the scores",
    Code.INFORMATIVE_VISITS: "numbers of visits that were related to the correlation",
    Code.SERIAL_DEPENDENCE: "serial dependence that the model lacked",
    Code.OWN_SLOPES: "subjects' own rates of change, which the model lacked",
    Code.SLOW_AS_LEVELS: "swings too slow to tell from subjects' own levels",
    Code.UNEVEN_TAILS: "outcomes that were tied more closely in one tail",
    Code.HELD_SMOOTH: "curves that may be too smooth",
    Code.ROUGH_QUADRATURE: "a rough integration of the random effects",
    Code.TREE_DEPTH: "sampler paths that were cut short",
    Code.NARROW_POSTERIOR: "a posterior that may be too narrow",
    Code.THINNED_PAIRS: "pairs of visits that were thinned",
    Code.LAG_READING: "a lag that may have been meant in prompts",
    Code.SHORT_SERIES: "series too short for sure effects within a subject",
    Code.NEARLY_CONSTANT: "a nearly constant outcome, {}, which was left out",
    Code.FAILED_MEMBER: "a part that could not be fitted, {}",
    Code.SINGULAR_NETWORK: "partial correlations that were unstable or missing",
    Code.FEW_IMPUTATIONS: "few imputations for the information that was missing",
    Code.SAME_IMPUTATIONS: "imputations that did not differ",
    Code.UNCODED: "the matters that are listed with the results",
}


def warned_of(fit: xr.Dataset) -> str:
    """One sentence, even if there was nothing."""
    about: dict[Code, dict[str, None]] = {}
    for remark in stored_in(fit.attrs):
        if remark.code not in _NOTES:
            about.setdefault(remark.code, {})[remark.about] = None
    phrases = [
        _PHRASES.get(code, code.replace("_", " ")).format(joined(filter(None, names)) or "the data")
        for code, names in about.items()
    ]
    if not phrases:
        return "The software's checks of the data and the model gave no warning."
    return f"The software warned of {'; of '.join(phrases)}."
