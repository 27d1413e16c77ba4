"""A calibration in words: the fit before and after, and what was changed most."""

from collections.abc import Iterator

import numpy as np

from hydraulics.arrays import Bools, Floats, Ints
from hydraulics.calibration.calibrate import Calibration
from hydraulics.calibration.validation import Validation
from hydraulics.errors import Problem, warn_of_input
from hydraulics.inference.gauges import HEAD_KINDS
from hydraulics.network.model import Network
from hydraulics.network.sections.links import setting_unit
from hydraulics.network.units import units_of
from schemas.left_out import warn_of_left_out
from schemas.readings import Readings
from schemas.sensor_list import SensorList

_NAMED = 5


def calibration_report(
    network: Network,
    fitted: Calibration,
    checked: Validation,
    listed: SensorList,
    record: Readings,
    count: int,
) -> str:
    """`network` is the model as it was. The first `count` times were given to the calibration."""
    held = len(record.times) - count
    lines = [
        f"Fitted {fitted.frame_count:,} of the first {count:,} times; held out the last {held:,}.",
        "",
        *_fit_table(network, checked, listed),
        "",
        *_changes(network, fitted, listed),
    ]
    return "\n".join(lines)


def warn_of_calibration(fitted: Calibration, checked: Validation, listed: SensorList) -> None:
    warn_of_left_out(listed.sensors.ids, fitted.left_out)
    heads, causes = np.isin(listed.sensors.kinds, HEAD_KINDS), []
    if not fitted.converged:
        causes.append(
            "the calibration did not converge; look for a wrong connection or a wrong sensor"
        )
    if checked.worse("metered", heads) and checked.worse("alone", heads):
        causes.append("the calibration did not help: heads are missed by as much as before")
    if checked.worse("unseen", heads):
        causes.append("the calibration did not help at the sensors that were held out of it")
    for cause in causes:
        warn_of_input(Problem(cause))


def fit_scores(
    network: Network, checked: Validation, listed: SensorList
) -> Iterator[tuple[str, str, list[float]]]:
    """Each measure, its unit, and its root mean square misses; NaN where there are none.

    They are before and after on the fitted times, then the same on the held-out ones.
    """
    units, before, after = units_of(network.options), checked.before, checked.after
    heads, seen = np.isin(listed.sensors.kinds, HEAD_KINDS), ~checked.held
    flows = ~heads & np.isfinite(before.alone).any(axis=0)
    length = units.length_name, units.length
    measures = [
        ("heads", *length, heads, before.alone, after.alone),
        ("flows", units.flow_name, units.flow, flows, before.alone, after.alone),
    ]
    if flows.any():
        measures.append(("heads, demand as metered", *length, heads, before.metered, after.metered))
    measures.append(("heads, held-out sensors", *length, heads, before.unseen, after.unseen))
    for name, unit, size, columns, *tables in measures:
        if np.isfinite(tables[0][:, columns]).any():
            yield (
                name,
                unit,
                [_rms(t / size, part, columns) for part in (seen, ~seen) for t in tables],
            )


def _fit_table(network: Network, checked: Validation, listed: SensorList) -> Iterator[str]:
    yield f"{'':32}{'fitted times':>20}{'held-out times':>20}"
    yield f"{'root mean square miss':32}" + f"{'before':>10}{'after':>10}" * 2
    for name, unit, misses in fit_scores(network, checked, listed):
        cells = ("-" if np.isnan(miss) else f"{miss:.3g}" for miss in misses)
        yield f"{name} [{unit}]".ljust(32) + "".join(f"{cell:>10}" for cell in cells)


def _changes(network: Network, fitted: Calibration, listed: SensorList) -> Iterator[str]:
    pipes, size = network.pipes, units_of(network.options).roughness
    old, new = network.links.roughness[pipes] / size, fitted.network.links.roughness[pipes] / size
    ratios = np.divide(new, old, out=np.ones(len(old)), where=old > 0)
    named = [
        f"{network.links.ids[pipes[k]]} {old[k]:.4g} -> {new[k]:.4g}"
        for k in _largest(np.log(ratios))
    ]
    if named:
        yield f"Roughness: median {np.median(ratios) - 1:+.1%}. Most changed: {', '.join(named)}."
    day = 3600 * np.arange(24)
    was, now = (np.abs(model.demands_at(day)).sum() for model in (network, fitted.network))
    if was > 0:
        yield f"Demand: {now / was - 1:+.1%} in all."
    if added := len(fitted.network.patterns) - len(network.patterns):
        yield f"Patterns: {added:,} new, for neighbourhoods that keep other hours than the model."
    if len(fitted.shut):
        named = [network.links.ids[pipe] for pipe in fitted.shut]
        yield f"Seem shut, there or at a valve in line with it, and now closed: {', '.join(named)}."
    if named := list(_operations(network, fitted.network)):
        yield f"Pumps, valves and sources: {', '.join(named)}."
    offsets = listed.from_si(fitted.offsets)
    named = [
        f"{listed.sensors.ids[k]} {offsets[k]:+.2g} {listed.units[k].name}"
        for k in _largest(fitted.offsets)
    ]
    if named:
        yield f"Largest offsets: {', '.join(named)}."


def _operations(old: Network, new: Network) -> Iterator[str]:
    units = units_of(old.options)
    for pump in old.pumps.tolist():
        if pump in old.links.curves:
            ratio = new.links.curves[pump].y[0] / old.links.curves[pump].y[0]
        else:
            ratio = new.links.powers[pump] / old.links.powers[pump]
        if ratio != 1:
            what = "head" if pump in old.links.curves else "power"
            yield f"{old.links.ids[pump]} {ratio - 1:+.0%} in {what}"
    for link in np.flatnonzero(np.abs(new.links.settings - old.links.settings) > 0):
        was, now = (
            n.links.settings[link] / setting_unit(old.links.kinds[link], units) for n in (old, new)
        )
        yield f"{old.links.ids[link]} set {was:.4g} -> {now:.4g}"
    for node in np.flatnonzero(new.nodes.elevations != old.nodes.elevations):
        was, now = (n.nodes.elevations[node] / units.length for n in (old, new))
        yield f"{old.nodes.ids[node]} head {was:.5g} -> {now:.5g}"


def _largest(values: Floats | Ints) -> Ints:
    return np.argsort(-np.abs(values), kind="stable")[: min(_NAMED, np.count_nonzero(values))]


def _rms(misses: Floats, rows: Bools, columns: Bools) -> float:
    chosen = misses[rows][:, columns]
    known = chosen[np.isfinite(chosen)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan
