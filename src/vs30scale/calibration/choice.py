"""The choice of a model by cross-validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vs30scale.calibration.folds import BLOCKED, RANDOM
from vs30scale.calibration.predictor import Candidate
from vs30scale.calibration.trials import Trials, Without
from vs30scale.grid import Floats

#: A model has to lower the RMSE by more than this share to displace a simpler one.
NEAR_TIE = 0.01
#: IDW carries a site's whole residual to any distance, so its failures are rare but large, and a
#: few blocks may not show them. It has to win by this many standard errors.
IDW_MARGIN = 2.0


class Choice(NamedTuple):
    candidate: Candidate
    #: The candidates that were tried, the best first; empty if there was only one.
    ranking: list[dict[str, Any]]


class _Contest:
    """Candidates in the folds of one scheme.

    Each block counts once: a map covers ground, and one well-drilled city is little of it.
    """

    def __init__(self, trials: Trials, scheme: range, without: Without) -> None:
        self._trials, self._scheme, self._without = trials, scheme, without
        self.errors: dict[Candidate, Floats] = {}

    def rmse(self, candidate: Candidate) -> float:
        if candidate not in self.errors:
            errors = self._trials.block_errors(candidate, self._scheme, self._without)
            self.errors[candidate] = errors
        errors = self.errors[candidate]
        return float(np.sqrt(errors.mean())) if len(errors) else 0.0

    def tied_for_best(self, candidates: list[Candidate]) -> list[Candidate]:
        limit = min(map(self.rmse, candidates)) * (1 + NEAR_TIE) + 1e-9
        return [each for each in candidates if self.rmse(each) <= limit]

    def clearly_beats(self, challenger: Candidate, holder: Candidate) -> bool:
        if self.rmse(challenger) >= self.rmse(holder):
            return False
        gains = self.errors[holder] - self.errors[challenger]
        return len(gains) > 1 and gains.mean() > IDW_MARGIN * gains.std(ddof=1) / len(gains) ** 0.5


def choose(
    trials: Trials, priors: Sequence[str], residuals: Sequence[str], without: Without
) -> Choice:
    """Choose among the sites that are left without some folds. Both lists go from the simplest.

    Every prior is tried alone; the best, and the simplest that ties with it, are then tried with
    each kind of residuals. Blocked folds decide. They hardly see what interpolation gains beside a
    site, so random folds decide among the candidates that tie in them.
    """
    if len(priors) == len(residuals) == 1:
        return Choice(Candidate(priors[0], residuals[0]), [])
    blocked, random = _Contest(trials, BLOCKED, without), _Contest(trials, RANDOM, without)
    leaders = blocked.tied_for_best([Candidate(name, "none") for name in priors])
    names = dict.fromkeys([leaders[0].prior, min(leaders, key=blocked.rmse).prior])
    finalists = [Candidate(name, kind) for name in names for kind in residuals]
    if others := [each for each in finalists if each.residuals != "idw"]:
        holder = min(others, key=blocked.rmse)
        finalists = [x for x in finalists if x in others or blocked.clearly_beats(x, holder)]
    finalists = blocked.tied_for_best(finalists)
    if len(finalists) > 1:
        finalists = random.tied_for_best(finalists)
    ranking = [
        {
            **candidate._asdict(),
            "rmse_ln": blocked.rmse(candidate),
            "random_rmse_ln": random.rmse(candidate) if candidate in random.errors else None,
            "chosen": candidate == finalists[0],
        }
        for candidate in sorted(blocked.errors, key=blocked.rmse)
    ]
    return Choice(finalists[0], ranking)
