"""scikit-learn estimators, each a thin layer over `bmp_cli.solve`."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401  (new in 1.6)
except ImportError as error:
    raise ImportError(
        'bmp_cli.estimators needs scikit-learn 1.6 or later. Run: pip install "scikit-learn>=1.6"'
    ) from error

from bmp_cli.estimators.classifier import BMPClassifier
from bmp_cli.estimators.coder import BMPDictionaryLearning, BMPSparseCoder
from bmp_cli.estimators.regressor import BMPRegressor

__all__ = ["BMPClassifier", "BMPDictionaryLearning", "BMPRegressor", "BMPSparseCoder"]
