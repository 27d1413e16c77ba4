from .calibration.calibrate import Calibration, calibrate
from .demand.estimator import DemandEstimator, estimate_demands
from .demand.genetic import optimise_groups
from .demand.grouping import default_groups
from .demand.settings import DemandMethod, DemandSettings, GroupingSettings
from .districts.summary import DistrictBalances
from .errors import InputError, InputWarning, Problem
from .estimation.estimates import Estimates, Margins
from .estimation.estimator import Estimator
from .inference.boundary import switched_links
from .inference.frames import Frames
from .inference.tracking import track
from .inference.uncertainty import Uncertainty
from .monitoring.acts import Disposition, PlannedWork, Resolution
from .monitoring.alarms import (
    Cause,
    Change,
    DistrictAlarm,
    EventAlarm,
    Health,
    LeakAlarm,
    PressureAlarm,
    SensorAlarm,
)
from .monitoring.monitor import Monitor
from .monitoring.settings import MonitorSettings
from .network.controls import Status
from .network.inp import parse_inp, read_inp
from .network.model import LinkKind, Network, NodeKind
from .network.town import town_path, town_sensors_path
from .placement import place_sensors
from .regulation.advice import Outcome, Regulation
from .regulation.district import District
from .regulation.goal import Goal
from .regulation.regulator import regulate
from .regulation.trained import TrainedMap
from .sensors import SensorKind, Sensors
from .solver.solver import Solver
from .solver.states import (
    Leaks,
    Measurements,
    Overrides,
    Pipework,
    Probes,
    Quantity,
    Scenarios,
    Sensitivities,
    Series,
    States,
)

__all__ = [
    "Calibration",
    "Cause",
    "Change",
    "DemandEstimator",
    "DemandMethod",
    "DemandSettings",
    "Disposition",
    "District",
    "DistrictAlarm",
    "DistrictBalances",
    "Estimates",
    "Estimator",
    "EventAlarm",
    "Frames",
    "Goal",
    "GroupingSettings",
    "Health",
    "InputError",
    "InputWarning",
    "LeakAlarm",
    "Leaks",
    "LinkKind",
    "Margins",
    "Measurements",
    "Monitor",
    "MonitorSettings",
    "Network",
    "NodeKind",
    "Outcome",
    "Overrides",
    "Pipework",
    "PlannedWork",
    "PressureAlarm",
    "Probes",
    "Problem",
    "Quantity",
    "Regulation",
    "Resolution",
    "Scenarios",
    "Sensitivities",
    "SensorAlarm",
    "SensorKind",
    "Sensors",
    "Series",
    "Solver",
    "States",
    "Status",
    "TrainedMap",
    "Uncertainty",
    "calibrate",
    "default_groups",
    "estimate_demands",
    "optimise_groups",
    "parse_inp",
    "place_sensors",
    "read_inp",
    "regulate",
    "switched_links",
    "town_path",
    "town_sensors_path",
    "track",
]
