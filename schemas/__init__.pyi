from .choices import Conventions, DateOrder, Decimal
from .dataset import Dataset
from .groups import Groups, read_groups, write_groups
from .readings import Readings, read_readings, write_readings
from .regulation.trained import read_trained_map, write_trained_map
from .sensor_list import SensorList, read_sensor_list, write_sensor_list

__all__ = [
    "Conventions",
    "Dataset",
    "DateOrder",
    "Decimal",
    "Groups",
    "Readings",
    "SensorList",
    "read_groups",
    "read_readings",
    "read_sensor_list",
    "read_trained_map",
    "write_groups",
    "write_readings",
    "write_sensor_list",
    "write_trained_map",
]
