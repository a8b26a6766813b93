"""Time series: reading, resampling, forecasting."""
