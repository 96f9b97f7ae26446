"""The choice of a model by cross-validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from vs30scale.calibration.folds import BLOCKED, RANDOM
from vs30scale.calibration.predictor import Candidate
from vs30scale.calibration.trials import Trials, Without

#: A model has to lower the RMSE by more than this share to displace a simpler one.
NEAR_TIE = 0.01


class Choice(NamedTuple):
    candidate: Candidate
    #: The candidates that were tried, the best first; empty if there was only one.
    ranking: list[dict[str, Any]]


def choose(
    trials: Trials, priors: Sequence[str], residuals: Sequence[str], without: Without
) -> Choice:
    """Choose among the sites that are left without some folds: the prior, then its residuals.

    Blocked folds decide. They hardly see what interpolation gains beside a site, so among the kinds
    of residuals that tie in them, random folds decide.
    """
    if len(priors) == len(residuals) == 1:
        return Choice(Candidate(priors[0], residuals[0]), [])
    blocked: dict[Candidate, float] = {}
    random: dict[Candidate, float] = {}

    def tied(candidates: list[Candidate], scheme: range) -> list[Candidate]:
        rmse = blocked if scheme is BLOCKED else random
        rmse |= {each: trials.rmse(each, scheme, without) for each in candidates}
        best = min(rmse[each] for each in candidates)
        return [each for each in candidates if rmse[each] <= best * (1 + NEAR_TIE) + 1e-9]

    prior = priors[0]
    if len(priors) > 1:
        prior = tied([Candidate(name, "none") for name in priors], BLOCKED)[0].prior
    finalists = [Candidate(prior, kind) for kind in residuals]
    if len(finalists) > 1 or not without:
        finalists = tied(finalists, BLOCKED)
    if len(finalists) > 1:
        finalists = tied(finalists, RANDOM)
    ranking = [
        candidate._asdict()
        | {"rmse_ln": rmse, "random_rmse_ln": random.get(candidate)}
        | {"chosen": candidate == finalists[0]}
        for candidate, rmse in sorted(blocked.items(), key=lambda item: item[1])
    ]
    return Choice(finalists[0], ranking)
