"""Jackknife+ on Engel's 1857 survey of household income and food spending."""

import statsmodels.api as sm

from predreg import JackknifePlus

data = sm.datasets.engel.load_pandas().data
test = data.sample(frac=0.4, random_state=0)
train = data.drop(test.index)

results = JackknifePlus("foodexp ~ income", train, scale="income").fit()
intervals = results.predict_interval(test, alpha=0.1)
scores = intervals.evaluate(test.foodexp).iloc[0]

print(results.summary(), end="\n\n")
print("90% intervals for the first held-out households:")
print(test.join(intervals.summary_frame()).head(8).round(), end="\n\n")
print(f"Coverage on {len(test)} held-out rows: {scores.coverage:.1%}")
print(f"Mean width: {scores.mean_width:.0f} francs")
