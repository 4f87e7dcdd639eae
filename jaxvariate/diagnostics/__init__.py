"""Tell a good generator or sampler from a bad one, and show it."""

from .battery import BatteryResult, battery
from .fit import chi_square_test, ks_test
from .fitted import fitted_test
from .independence import autocorrelation_test, runs_test, serial_test
from .period import cycle_length, explain_period
from .plots import plot_arrivals, plot_density, plot_lags, plot_qq, plot_rejection
from .samples import Result
from .spectral import SpectralResult, spectral_test
from .study_plots import plot_convergence, plot_estimates

__all__ = [
    "BatteryResult",
    "Result",
    "SpectralResult",
    "autocorrelation_test",
    "battery",
    "chi_square_test",
    "cycle_length",
    "explain_period",
    "fitted_test",
    "ks_test",
    "plot_arrivals",
    "plot_convergence",
    "plot_density",
    "plot_estimates",
    "plot_lags",
    "plot_qq",
    "plot_rejection",
    "runs_test",
    "serial_test",
    "spectral_test",
]
