"""The measurements behind the defaults: the exact likelihood, leave-one-out, and the sandwich."""

import warnings

import numpy as np
import pandas as pd

import spatweedie as spt
import spatweedie.formula.api as smf
from benchmarks.report import print_table

TERMS = "coverage + sex + fuel + ageph + bm + power"


def likelihoods() -> pd.DataFrame:
    records = []
    for zeros in (0.15, 0.6, 0.96):
        mu, p = 100.0, 1.6
        phi = mu ** (2 - p) / ((2 - p) * -np.log(zeros))
        data = pd.DataFrame({"y": spt.tweedie.rvs(mu, phi, p, size=200_000, rng=0)})
        record = {"zeros": f"{zeros:.0%}"}
        for likelihood in ("saddlepoint", "exact"):
            res = smf.spatial_tweedie("y ~ 1", data).fit(likelihood=likelihood)
            record[f"{likelihood} p"] = f"{res.var_power:.3f}"
            record[f"{likelihood} φ / true φ"] = f"{np.exp(res.params['disp_Intercept']) / phi:.2f}"
        records.append(record)
    return pd.DataFrame(records)


def criteria(belgium: spt.datasets.Dataset) -> pd.DataFrame:
    records = []
    for cap in (np.inf, 10_000):
        data = belgium.policies.assign(loss=belgium.policies.amount.clip(upper=cap))
        predicted = pd.DataFrame(0.0, data.index, ["none", "reml", "grid", "loo"])
        for fold in range(5):
            train, test = data[data.id % 5 != fold], data[data.id % 5 == fold]
            keywords = {"dispersion": f"~ {TERMS}", "exposure": "expo"}
            plain = smf.spatial_tweedie(f"loss ~ {TERMS}", train, **keywords)
            spatial = smf.spatial_tweedie(
                f"loss ~ {TERMS}", train, area="postcode", graph=belgium.graph, **keywords
            )
            for select in predicted:
                res = plain.fit() if select == "none" else spatial.fit(select=select)
                predicted.loc[test.index, select] = res.predict(test)
        deviance = predicted.apply(
            lambda mean, data=data: spt.validation.deviance(
                data.loss, mean, var_power=1.6, exposure=data.expo
            )
        )
        changes = (deviance / deviance.pop("none") - 1).dropna().map("{:+.3%}".format)
        records.append(
            {"losses": "as they are" if cap == np.inf else f"capped at {cap:,}", **changes}
        )
    return pd.DataFrame(records)


def standard_errors(belgium: spt.datasets.Dataset, draws: int = 200) -> pd.DataFrame:
    def model(data: pd.DataFrame) -> spt.SpatialTweedie:
        keywords = {"dispersion": "~ coverage + fuel + bm", "exposure": "expo"}
        return smf.spatial_tweedie(
            f"amount ~ {TERMS}", data, area="postcode", graph=belgium.graph, **keywords
        )

    res = model(belgium.policies).fit()
    penalties = {"lambda1": res.lambda1, "lambda2": res.lambda2}
    samples = (belgium.policies.sample(frac=1, replace=True, random_state=i) for i in range(draws))
    spread = pd.DataFrame(model(sample).fit(**penalties).params for sample in samples).std()
    records = []
    for cov_type in ("nonrobust", "HC0"):
        ratio = res.model.fit(cov_type=cov_type, **penalties).bse / spread
        records.append((cov_type, f"{ratio.min():.2f} to {ratio.max():.2f}"))
    return pd.DataFrame(records, columns=["cov_type", "standard error over the bootstrap's"])


def main() -> None:
    warnings.simplefilter("ignore", spt.SpatweedieWarning)  # the saddlepoint's, and the grid's edge
    belgium = spt.datasets.fetch_belgium()
    print_table("True p = 1.6, 200,000 rows", likelihoods())
    print_table("Belgium: held-out deviance against no area effects", criteria(belgium))
    print_table("Belgium: 200 bootstrap draws", standard_errors(belgium))


if __name__ == "__main__":
    main()
