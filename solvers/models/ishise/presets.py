"""The three calibrations, each the result of a shipped fit, and what must be said of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Preset:
    """`fitted` values were chosen to match `targets`; `fixed` ones were set beforehand."""

    fitted: Mapping[str, float]
    targets: tuple[str, ...]
    fixed: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, float | str]:
        """All that it sets."""
        return {**self.fixed, **self.fitted}


PRESETS = {
    # montecarlo fit ishise-fit
    "slope-matched": Preset(
        {
            "sigma_a": 0.0189,
            "sigma_tau": 0.19,
            "rho_tau": 0.888,
            "tau_world": 0.0648,
            "eta_phi": 0.101,
            "eta_b": 0.0723,
        },
        ("slope", "mean_sd_Y", "mean_corr_Y", "mean_corr_C", "mean_corr_X", "mean_corr_L"),
    ),
    # montecarlo fit ishise-fit-table-a2
    "table-a2": Preset(
        {
            "sigma_a": 0.0293,
            "a_world": 0.0357,
            "rho_a": 0.975,
            "tau_world": 0.118,
            "eta_phi": 0.21,
            "eta_b": 2.28,
        },
        ("mean_sd_Y", "mean_corr_Y", "mean_corr_C", "14 other correlations in Table A.2"),
        {"sigma_tau": 0.012},
    ),
    # montecarlo fit ishise-fit-g7-data
    "g7-data": Preset(
        {
            "sigma_a": 0.00922,
            "a_country": 0.55,
            "a_world": 0.422,
            "rho_a": 0.995,
            "sigma_tau": 0.0228,
            "tau_world": 0.283,
            "tau_exporter": 0.35,
            "tau_importer": 0.35,
            "rho_tau": 0.944,
            "eta_phi": 0.0612,
            "eta_b": 0.001,
        },
        ("mean_sd_Y", "mean_sd_EX", "mean_corr_Y", "mean_corr_C", "14 other moments of the G7"),
        {"world": "all-trade", "rho": 0.8},
    ),
}

# Net of exporter and importer effects, WIOD's flows imply quarterly innovations of this s.d. in
# the log of a route's trade. Over the trade elasticity, that is the s.d. for its cost.
ROUTE_INNOVATION = 0.10
