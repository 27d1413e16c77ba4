"""The options of a demand method, which `demand` and `monitor` share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hydraulics.demand.settings import DemandMethod, DemandSettings
from workers.library.options import parsed
from workers.library.values import Duration, OptionError, parse_duration


@dataclass(frozen=True)
class MethodChoices:
    groups: Path | None = None
    each_node: bool = False
    group_variability: float = DemandSettings.group_variability
    simplex: bool = False
    linear: bool = False
    periods: str | Sequence[Duration] | None = None
    lags: int | None = None
    lag: int | None = None

    def settings(self, method: DemandMethod, step: int = DemandSettings.lag) -> DemandSettings:
        """step: [s] between the readings."""
        self.refuse_all_but(method)
        if self.groups and self.each_node:
            raise OptionError("each_node", "give either this or --groups")
        periods = parsed("periods", self.periods, _periods) or DemandSettings.periods
        lags = DemandSettings.lags if self.lags is None else self.lags
        lag = step if self.lag is None else self.lag
        return DemandSettings(
            method, self.group_variability, self.simplex, self.linear, periods, lags, lag
        )

    def refuse_all_but(self, method: DemandMethod | None) -> None:
        """A flag that would do nothing is a mistake."""
        takers = {
            "simplex": [DemandMethod.AREAS],
            "linear": [DemandMethod.KALMAN, DemandMethod.HARMONIC],
            **{name: [DemandMethod.HARMONIC] for name in ("periods", "lags", "lag")},
        }
        for name, value in vars(self).items():
            if value == getattr(MethodChoices, name) or method in takers.get(name, [*DemandMethod]):
                continue
            cause = f"it is for {' and '.join(takers[name])}, not {method}" if method else None
            raise OptionError(name, cause or "it needs --demand METHOD")


def _periods(given: str | Sequence[Duration]) -> tuple[int, ...]:
    return tuple(map(parse_duration, given.split(",") if isinstance(given, str) else given))
