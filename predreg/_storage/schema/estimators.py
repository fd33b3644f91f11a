"""The records of estimators, their fits, and scales."""

from predreg._core.affine import Affine
from predreg._core.factor import Span
from predreg._estimators.absorbed import AbsorbedFit, AbsorbedFits
from predreg._estimators.bagging import MeanFit, OutOfBagFits
from predreg._estimators.base import FitList
from predreg._estimators.basis import BasisFit, BasisFits
from predreg._estimators.given import ColumnFit
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.hosted import HostedBasis, HostedFit
from predreg._estimators.least_squares import LeastSquares, RidgeProjection
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import FamilyLoss, HuberLoss, SquaredLoss
from predreg._estimators.mixed import MixedFit, MixedFits
from predreg._estimators.penalty import Penalty
from predreg._estimators.scale import FamilyScale, FlooredFit, KnownScale, LearnedScale
from predreg._storage.specs import (
    FLAG,
    NUMBER,
    WHOLE,
    Key,
    ListOf,
    Maybe,
    Numbers,
    OneOf,
    Record,
    Value,
    one_of,
)

FAMILY = Record(
    "family_loss", FamilyLoss, {"family": Value(object, lambda family: hasattr(family, "link"))}
)
LOSS = OneOf(
    Record("squared_loss", SquaredLoss),
    Record("huber_loss", HuberLoss, {"threshold": NUMBER}),
    FAMILY,
)
LEAST_SQUARES = Record("least_squares", LeastSquares, {"ridge": NUMBER})
PENALTY = Record("penalty", Penalty, {"ridge": NUMBER, "lasso": NUMBER, "pseudo_huber": NUMBER})
GLM = Record(
    "penalized_glm",
    PenalizedGLM,
    {
        "objective": Key(LOSS, "_objective"),
        "penalty": Key(PENALTY, "_penalty"),
        "loo": one_of("approx", "exact"),
    },
)

LINE = Record(
    "affine", Affine, {"origin": Numbers("p"), "matrix": Numbers("p"), "shift": Numbers()}
)
BASIS = Record(
    "affine", Affine, {"origin": Numbers("p"), "matrix": Numbers("p", "r"), "shift": Numbers("r")}
)
LINEAR_FIT = Record("linear_fit", LinearFit, {"line": LINE, "family": Maybe(FAMILY)})
LINEAR_FITS = Record(
    "linear_fits",
    LinearFits,
    {"fit": LINEAR_FIT, "basis": BASIS, "steps": Numbers("K", "r")},
    own_sizes="r",
)
ABSORBED_FIT = Record(
    "absorbed_fit", AbsorbedFit, {"line": LINE, "levels": Numbers("G"), "position": WHOLE}
)
ABSORBED_FITS = Record(
    "absorbed_fits",
    AbsorbedFits,
    {
        "fit": ABSORBED_FIT,
        "centres": Numbers("G", "p"),
        "basis": Numbers("p", "r"),
        "steps": Numbers("K", "r"),
        "group": Numbers("K", kind="i"),
        "own": Numbers("K"),
    },
    own_sizes="r",
    check=lambda fits, sizes: 0 <= fits.group.min() <= fits.group.max() < sizes["G"],
)
MIXED_FIT = Record(
    "mixed_fit", MixedFit, {"fixed": LINEAR_FIT, "effects": Numbers("subjects", "q")}
)
MIXED_FITS = Record(
    "mixed_fits",
    MixedFits,
    {
        "fit": MIXED_FIT,
        "basis": BASIS,
        "centres": Numbers("subjects", "q", "r"),
        "own_basis": Numbers("subjects", "q", "q"),
        "steps": Numbers("K", "r"),
        "own_steps": Numbers("K", "q"),
        "subject": Numbers("K", kind="i"),
    },
    own_sizes="r",
    check=lambda fits, sizes: 0 <= fits.subject.min() <= fits.subject.max() < sizes["subjects"],
)
MEMBER = OneOf(
    LINEAR_FIT, ABSORBED_FIT, MIXED_FIT, Record("hosted_fit", HostedFit, {"number": WHOLE})
)
MEMBERS = Record("fit_list", FitList, {"members": ListOf(MEMBER, "members")})
COLUMN_FIT = Record(
    "column_fit",
    ColumnFit,
    {"column": WHOLE},
    check=lambda fit, sizes: fit.column < sizes["predictions"],
)
HOSTED_BASIS = Record(
    "hosted_basis",
    HostedBasis,
    {"number": WHOLE, "width": WHOLE, "random": WHOLE},
    sizes=lambda basis: {"p": basis.width},
)
BASIS_FIT = Record(
    "basis_fit",
    BasisFit,
    {"fit": OneOf(LINEAR_FIT, MIXED_FIT), "basis": HOSTED_BASIS},
    own_sizes="p",
)
FIT = OneOf(
    *MEMBER.records, COLUMN_FIT, BASIS_FIT, Record("mean_fit", MeanFit, {"members": MEMBERS})
)
FIT_LIST = Record("fit_list", FitList, {"members": ListOf(FIT, "K")})
BASIS_FITS = Record(
    "basis_fits",
    BasisFits,
    {"fits": OneOf(LINEAR_FITS, MIXED_FITS, FIT_LIST), "basis": HOSTED_BASIS},
    own_sizes="p",
)
FITS = OneOf(
    BASIS_FITS,
    LINEAR_FITS,
    ABSORBED_FITS,
    MIXED_FITS,
    FIT_LIST,
    Record("out_of_bag", OutOfBagFits, {"members": MEMBERS, "shares": Numbers("K", "members")}),
)

SPAN = Record(
    "span",
    Span,
    {
        "basis": BASIS,
        "loadings": Numbers("r", "p"),
        "relative": Numbers("p"),
        "absolute": Numbers("p"),
    },
)
PROJECTION = Record(
    "ridge_projection",
    RidgeProjection,
    {
        "fit": LINEAR_FIT,
        "basis": BASIS,
        "rows": Numbers("n", "r"),
        "resid": Numbers("n"),
        "noise": NUMBER,
        "span": Maybe(SPAN),
        "estimator": LEAST_SQUARES,
    },
    own_sizes="r",
)

FLOORED_FIT = Record(
    "floored_fit",
    FlooredFit,
    {"fit": Maybe(FIT), "floor": NUMBER, "uses_offset": Key(FLAG, default=False)},
    own_sizes="p",
)
FLOORED_FITS = Record("fit_list", FitList, {"members": ListOf(FLOORED_FIT, "K")})
SCALE = OneOf(
    Record("known_spread", KnownScale),
    Record("family_spread", FamilyScale, {"loss": FAMILY}),
    Record("learned_spread", LearnedScale, {"full": FLOORED_FIT, "held_out": Maybe(FLOORED_FITS)}),
)
