"""Forecasts of demand from its own history, with limits learnt from their past errors."""
