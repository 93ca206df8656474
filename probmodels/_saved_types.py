"""The types that a saved file may hold, under the names that the file gives them.

These names and each record's fields are the file format. To change one, raise ``FORMAT_VERSION``
and migrate older files on loading; docs/files.md says how.
"""

from . import strategies
from ._chunks import Chunks
from ._features import Columns
from .estimators import (
    KBTL,
    DPMixture,
    MixtureClassifier,
    NormalConditionAlignment,
    SemiSupervisedMixture,
)
from .estimators._alignment import AlignmentFit
from .estimators._classifier import ClassifierFit
from .estimators._domains import Domain
from .estimators._dp_fit import DPFit
from .estimators._kbtl_fit import KBTLFit
from .estimators._mixture import Predictor
from .estimators._semi_supervised import SemiSupervisedFit
from .io._codec import FUNCTIONS, RECORDS
from .online import ActiveLearner, Alarm, DPMonitor
from .online._learner import NAMED_STRATEGIES, Stream
from .online._monitor import Watch
from .online._pool import Pool
from .online._training import Labelled
from .priors import GammaPrior, NIWPrior
from .reference._dp_draws import DPDraws
from .reference._dp_stream import Options, StreamState
from .reference._em import Mode, Problem
from .reference._expectation import Expectation
from .reference._incomplete import IncompleteRows
from .reference._kbtl_cavi import Hyperparameters, Projection, Variational
from .reference._kbtl_posterior import Draws, Posterior
from .reference._kernels import DomainKernel
from .reference._labelled import LabelledPosterior, LabelledStatistics
from .reference._moments import ColumnMoments, Moments
from .reference._niw import NIW, Parameters
from .reference._student import StudentMixture

_SHARED = (Chunks, Columns, ColumnMoments, GammaPrior, Moments, NIW, NIWPrior, Parameters)
_MIXTURES = (Predictor, StudentMixture, DPMixture, DPFit, DPDraws)
_CLASSIFIER = (
    MixtureClassifier,
    ClassifierFit,
    IncompleteRows,
    LabelledPosterior,
    LabelledStatistics,
)
_SEMI_SUPERVISED = (SemiSupervisedMixture, SemiSupervisedFit, Expectation, Mode, Problem)
_TRANSFER = (KBTL, KBTLFit, Domain, DomainKernel, NormalConditionAlignment, AlignmentFit)
_TRANSFER_POSTERIOR = (Draws, Hyperparameters, Posterior, Projection, Variational)
_LEARNER = (ActiveLearner, Stream, Labelled, Pool, strategies.RiskBased)
_MONITOR = (DPMonitor, Watch, Alarm, Options, StreamState)

for _group in (
    _SHARED,
    _MIXTURES,
    _CLASSIFIER,
    _SEMI_SUPERVISED,
    _TRANSFER,
    _TRANSFER_POSTERIOR,
    _LEARNER,
    _MONITOR,
):
    RECORDS.update({kind.__name__: kind for kind in _group})
FUNCTIONS.update({name: getattr(strategies, name) for name in NAMED_STRATEGIES})
