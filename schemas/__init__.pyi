from .dataset import Dataset
from .groups import Groups, read_groups, write_groups
from .readings import Readings, read_readings, write_readings
from .sensor_list import SensorList, read_sensor_list, write_sensor_list

__all__ = [
    "Dataset",
    "Groups",
    "Readings",
    "SensorList",
    "read_groups",
    "read_readings",
    "read_sensor_list",
    "write_groups",
    "write_readings",
    "write_sensor_list",
]
