"""Conformal prediction with conditional coverage (Gibbs, Cherian and Candès 2023).

Calibration row i has a score Sᵢ and features φᵢ, which include an intercept. In place of one
quantile of the scores, a new row with features φ gets the threshold φᵀβ, where β minimises

    Σ pinball₁₋α(Sᵢ - φᵢᵀβ) - u·φᵀβ,    for u just below 1 - α.

That is the quantile regression of the scores on the features, with the new row added as if its
score lay above the fitted plane. If there is no minimum, the threshold is infinite. The dual is a
linear programme in a weight wᵢ for each calibration row:

    maximise Σ wᵢSᵢ,    subject to Σ wᵢφᵢ = α·Σ φᵢ - u·φ  and  0 ≤ wᵢ ≤ 1.

A row above the plane has a weight of 1, and a row below it has 0. Now let each of n + 1 rows in
turn be the new one. A row that exceeds its threshold has a weight of 1 in the quantile regression
of all n + 1 rows, where Σ wᵢφᵢ = α·Σ φᵢ. So for each linear combination f of the features that is
never negative, such as the indicator of a group, the f-weighted share of misses is at most α.

Start at thresholds.py, which uses the other files in this order:

1. span.py rescales the features, and drops those that the others determine.
2. programme.py solves the programme without a new row, once for each α.
3. neighbourhood.py finds the calibration rows that lie near that solution's plane.
4. pivots.py moves from that solution to those of many new rows at once, among the near rows.
5. A new row whose answer cannot be proved in that way goes back to programme.py, with all rows.
"""
