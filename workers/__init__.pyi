from .generate import make_scenarios, make_series

__all__ = ["make_scenarios", "make_series"]
