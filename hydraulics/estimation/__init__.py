"""State estimation from readings: estimates, their limits, calibration and sensor placement."""
