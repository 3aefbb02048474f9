"""The examples that ``tivac demo`` runs. Nothing heavy is imported, as the parser lists them."""

from dataclasses import dataclass

_OPEN_PLAY = (
    "young adults who play video games (Open Play, by Ballou and others; "
    "doi:10.5281/zenodo.17536656; nobody may try to re-identify them)"
)


@dataclass(frozen=True)
class Demo:
    """The question put to one of the bundled data sets, and the flags that answer it."""

    about: str
    flags: str


DEMOS = {
    "pbc": Demo(
        "Example data: the Mayo Clinic follow-up of primary biliary cirrhosis (survival::pbcseq). "
        "Do two liver tests, bilirubin and AST, move together, and does treatment change that? "
        "Both are skewed, so they are analysed as normal scores. Patients worsen at their own "
        "rates, so each has their own slopes.",
        "--outcomes bilirubin ast --time years --subject id --covariates treatment "
        "--reference treatment=placebo --transform normal-scores --slopes",
    ),
    "wellbeing": Demo(
        f"Example data: six surveys, two weeks apart, of {_OPEN_PLAY}. How closely does low "
        "wellbeing go with depression, and is that the same for every gender?",
        "--outcomes depression wellbeing --time day --subject id --covariates gender --slopes "
        "--serial",
    ),
    "diary": Demo(
        f"Example data: a daily diary, kept for 30 days by {_OPEN_PLAY}. How closely does feeling "
        "valued go with mood, and does that change over the month?",
        "--outcomes valued mood --time day --subject id --slopes --serial",
    ),
}
