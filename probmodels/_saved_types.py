"""The types that a saved file may hold, under the names that the file gives them.

These names and each record's fields are the file format. To change one, raise ``FORMAT_VERSION``
and migrate older files on loading; docs/files.md says how.
"""

from . import strategies
from .blocks.conjugate.expectation import Expectation
from .blocks.conjugate.incomplete import IncompleteRows
from .blocks.conjugate.labelled import LabelledPosterior, LabelledStatistics
from .blocks.conjugate.moments import ColumnMoments, Moments
from .blocks.conjugate.niw import NIW, Parameters
from .blocks.conjugate.student import StudentMixture
from .blocks.mixture.estimator import Predictor
from .core.chunks import Chunks
from .core.features import Columns
from .core.priors import GammaPrior, NIWPrior
from .io.saving.codec import FUNCTIONS, RECORDS
from .online import ActiveLearner, Alarm, DPMonitor
from .online._learner import NAMED_STRATEGIES, LearnerState
from .online._monitor import MonitorState
from .online._pool import Pool
from .online._training import LabelledRows
from .zoo import KBTL, DPMixture, MixtureClassifier, NormalConditionAlignment, SemiSupervisedMixture
from .zoo.alignment import AlignmentFit
from .zoo.classifier.estimator import ClassifierFit
from .zoo.dp_mixture.reference.draws import DPDraws
from .zoo.dp_mixture.reference.stream import StreamOptions, StreamSampler
from .zoo.dp_mixture.state import DPFit
from .zoo.kbtl.domains import Domain
from .zoo.kbtl.reference.cavi import Hyperparameters, Projection, Variational
from .zoo.kbtl.reference.kernels import DomainKernel
from .zoo.kbtl.reference.posterior import Draws, Posterior
from .zoo.kbtl.state import KBTLFit
from .zoo.semi_supervised.estimator import SemiSupervisedFit
from .zoo.semi_supervised.reference.em import Mode, RowsAndModel

_SHARED = (Chunks, Columns, ColumnMoments, GammaPrior, Moments, NIW, NIWPrior, Parameters)
_MIXTURES = (Predictor, StudentMixture, DPMixture, DPFit, DPDraws)
_CLASSIFIER = (
    MixtureClassifier,
    ClassifierFit,
    IncompleteRows,
    LabelledPosterior,
    LabelledStatistics,
)
_SEMI_SUPERVISED = (SemiSupervisedMixture, SemiSupervisedFit, Expectation, Mode, RowsAndModel)
_TRANSFER = (KBTL, KBTLFit, Domain, DomainKernel, NormalConditionAlignment, AlignmentFit)
_TRANSFER_POSTERIOR = (Draws, Hyperparameters, Posterior, Projection, Variational)
_LEARNER = (ActiveLearner, LearnerState, LabelledRows, Pool, strategies.RiskBased)
_MONITOR = (DPMonitor, MonitorState, Alarm, StreamOptions, StreamSampler)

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
for _saved, _now in {
    "Problem": "RowsAndModel",
    "Stream": "LearnerState",
    "Watch": "MonitorState",
    "Labelled": "LabelledRows",
    "Options": "StreamOptions",
    "StreamState": "StreamSampler",
}.items():
    RECORDS[_saved] = RECORDS.pop(_now)
